"""Convex functions whose constants and minima are known."""

import numpy as np

from exactify import LipschitzExtension, MonteCarloExtension, SmoothExtension

KINDS = ["random", "bias", "adversarial"]

#: One of each function extension, for functions that are 1-smooth.
EXTENSIONS = {
    "lipschitz": lambda **more: LipschitzExtension(**more),
    "lipschitz-keep": lambda **more: LipschitzExtension(keep_inactive=True, **more),
    "smooth": lambda **more: SmoothExtension(2.0, **more),
    "smooth-keep": lambda **more: SmoothExtension(2.0, keep_inactive=True, **more),
    "denoised": lambda **more: LipschitzExtension(denoise=True, **more),
    "smooth-denoised": lambda **more: SmoothExtension(2.0, denoise=True, **more),
    "paper": lambda **more: MonteCarloExtension(
        alpha=1, eta=0.1, horizon=10**6, samples=64, **more
    ),
    "minimal": lambda **more: MonteCarloExtension(
        alpha=1, eta=0.1, horizon=10**6, schedule="minimal", samples=64, **more
    ),
}


def extension(smoothness, **options):
    if smoothness is None:
        return LipschitzExtension(**options)
    return SmoothExtension(smoothness, **options)


def square(x):
    """½‖x‖², which is 1-smooth."""
    x = np.asarray(x)
    return float(np.vdot(x, x)) / 2, x.copy()


def taxicab(center):
    """‖x − center‖₁, which is √d-Lipschitz."""
    return lambda x: (np.abs(x - center).sum(), np.sign(x - center))


def quadratic(center, curvatures):
    return lambda x: (curvatures @ (x - center) ** 2 / 2, curvatures * (x - center))


def huber(center):
    """1-smooth, and √d-Lipschitz."""

    def fun(x):
        slope = np.clip(x - center, -1, 1)
        return slope @ (x - center - slope / 2), slope

    return fun


def steep(x):
    """Least, 2 − 2 log 2 for each entry, at x = log 2."""
    return np.exp(x).sum() - 2 * x.sum(), np.exp(x) - 2


def ball_separation(radius, center=0.0):
    return lambda x: None if np.linalg.norm(x - center) <= radius else x - center


def noisy_answers(seed, count, dimension, noise=1e-2, shrink=1.0):
    """Inexact answers of ½‖x‖² at points that close in on the origin by `shrink` a step."""
    random = np.random.default_rng(seed)
    xs = random.uniform(-1, 1, (count, dimension)) * shrink ** np.arange(count)[:, None]
    values = (xs**2).sum(axis=1) / 2 + noise * random.uniform(-1, 1, count)
    return xs, values, xs + noise / dimension * random.uniform(-1, 1, xs.shape)
