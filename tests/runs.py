"""One short, deterministic run for each kind of journal."""

import numpy as np
import pytest

from exactify import Accuracy, MonteCarloExtension, wrap, wrap_separation
from reference import traces

ACCURACY = Accuracy(1e-2, 1e-2)
FORMAT_1, FORMAT_2 = ["lipschitz", "smooth", "monte_carlo", "set"], ["denoised", "window"]
every_journal = pytest.mark.parametrize("name", FORMAT_1 + FORMAT_2)


def errors(x):
    """Three numbers in [−1, 1] that jump about with x, and are the same on every platform."""
    return np.array([1e9, 3e8, 7e8]) * (x[0] + 0.7 * x[1]) % 2 - 1


# The stored pickles refer to these two functions by name.
def bowl(x):
    if x[0] > 9:
        return np.inf, None
    return (x[0] * x[0] + x[1] * x[1]) / 2 + 9e-3 * errors(x)[0], x + 7e-3 * errors(x)[1:]


def disc(x):
    return None if x[0] * x[0] + x[1] * x[1] <= 1 else x + 0.07 * errors(x)[1:]


def inexact(name):
    return disc if name == "set" else bowl


def wrapper(name, fun, journal=None, **more):
    if name == "set":
        return wrap_separation(fun, journal=journal, **more)
    options = {
        "lipschitz": {},
        "smooth": {"smoothness": 2.0, "strong_convexity": 0.25},
        "denoised": {"smoothness": 2.0, "denoise": True},
        "window": {"strong_convexity": 0.25, "denoise": True, "memory": 3},
        "monte_carlo": {
            "extension": MonteCarloExtension(
                alpha=1, eta=0.05, horizon=10**4, schedule="minimal", samples=16
            )
        },
    }
    return wrap(fun, accuracy=ACCURACY, journal=journal, **options[name], **more)


def flat(answer):
    if isinstance(answer, tuple):
        return [answer[0], *answer[1].tolist()]
    return None if answer is None else answer.tolist()


def run(name, oracle, queries):
    """The points and the answers, as lists. Each point depends on the answer before it."""
    random, x, answers = np.random.default_rng(0), np.array([1.0, 0.1]), []
    for t in range(queries):
        answer = oracle(x)
        answers.append([x.tolist(), flat(answer)])
        if name == "set":
            x = traces.boundary(1, 2, 0.1, 0.1, t)[0][0] + (0 if answer is None else 1e-5 * answer)
        else:
            x = (
                np.array([10.0, 0.0])
                if t == 3
                else 0.3 * np.nan_to_num(answer[1]) + 0.2 * random.uniform(-1, 1, 2)
            )
    return answers
