"""Plain checks that share no code with the library."""

import numpy as np


def violations(xs, values, gradients, smoothness=None):
    """Entry (i, j): how far answer j puts f at point i above value i."""
    xs, values, gradients = np.asarray(xs), np.asarray(values), np.asarray(gradients)
    rises = np.einsum("jk,ijk->ij", gradients, xs[:, None] - xs)
    if smoothness is not None:
        turns = gradients[:, None] - gradients
        rises += (turns / smoothness * turns).sum(axis=2) / 2
    return rises + (values - values[:, None])


def diameter(xs):
    return np.linalg.norm(np.asarray(xs)[:, None] - xs, axis=2).max()


def assert_consistent(xs, values, gradients, smoothness=None):
    steepest = np.linalg.norm(gradients, axis=1).max()
    scale = np.abs(values).max() + steepest * diameter(xs)
    tolerance = 1e-12 * scale
    if smoothness is not None:
        tolerance = 1e-10 * (scale + steepest / smoothness * steepest)
    assert violations(xs, values, gradients, smoothness).max() <= tolerance


def bits(*parts):
    """Something that is equal only for the same bits."""
    return [None if part is None else np.asarray(part, dtype=float).tobytes() for part in parts]


def replay(extension, xs, values, gradients):
    """The values and gradients that `update` reports, one query at a time."""
    answers = [extension.update(*answer) for answer in zip(xs, values, gradients, strict=True)]
    return tuple(map(np.array, zip(*answers, strict=True)))
