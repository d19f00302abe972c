"""What a certificate costs, in many dimensions and with few long rows."""

import math
from functools import cache, partial

import numpy as np
import pytest

from exactify import Accuracy, Ball, Box, wrap

from .conftest import megabytes, peak_bytes, seconds

ERROR = 1e-4


@cache
def run(kind, queries, dimension):
    """A wrapper after subgradient steps on an L1 distance, or accelerated ones on a quadratic."""
    random = np.random.default_rng(0)
    target, x = random.uniform(-0.5, 0.5, dimension), np.zeros(dimension)
    weights = (
        random.uniform(0.5, 1, dimension) if kind == "L1" else np.geomspace(1, 1e-4, dimension)
    )

    def fun(x):
        slope = weights * (np.sign(x - target) if kind == "L1" else x - target)
        value = slope @ (x - target) / (1 if kind == "L1" else 2)
        return value + ERROR * random.uniform(-1, 1), slope

    oracle, before = wrap(fun, accuracy=Accuracy(ERROR, ERROR)), x
    for k in range(queries):
        last, slope = x, oracle.gradient(x)
        if kind == "L1":
            x = x - slope / np.linalg.norm(slope) * math.sqrt(dimension) / (3 * (k + 1) ** 0.75)
        else:
            after = x - slope / 2
            x, before = after + k / (k + 3) * (after - before), after
    return oracle, last


def domain_of(name, dimension):
    return Box(-1, 1) if name == "box" else Ball(math.sqrt(dimension))


def dense_bound(history):
    """The cuts' bound on Box(−1, 1) to 1% of the gap, by a plain primal-dual method in NumPy."""
    slopes, points, values = history.raw_gradients, history.points, history.raw_values
    count, d = slopes.shape
    heights = values - (slopes * points).sum(axis=1)
    heights -= ERROR * (1 + np.linalg.norm(1 + np.abs(points), axis=1))
    rows, z = np.column_stack([slopes, -np.ones(count)]), np.append(np.zeros(d), heights.max() + 1)
    multipliers, cuts = np.full(count + 2 * d, 1 / count), slice(count)

    def times(z):
        return np.concatenate([rows @ z, z[:d], -z[:d]])

    while True:
        slack = np.append(-heights, np.ones(2 * d)) - times(z)
        stiffness, pull = multipliers / slack, 0.2 * (slack @ multipliers) / len(slack) / slack
        scaled = rows * np.sqrt(stiffness[cuts, None])
        system = scaled.T @ scaled
        system[range(d), range(d)] += stiffness[count:].reshape(2, d).sum(axis=0)
        force = pull[cuts] @ rows + np.append(np.subtract(*pull[count:].reshape(2, d)), 1)
        dz = -np.linalg.solve(system, force)
        moved = times(dz)
        change = pull - multipliers + stiffness * moved
        step = 0.95 / max(0.95, (moved / slack).max(), (-change / multipliers).max())
        z, multipliers = z + step * dz, multipliers + step * change
        weights = multipliers[cuts] / multipliers[cuts].sum()
        lower = weights @ heights - np.abs(weights @ slopes).sum()
        if z[d] - lower < 0.01 * (values.min() + ERROR - z[d]):
            return lower


@pytest.mark.parametrize("name", ["box", "ball"])
def test_many_dimensions(cost, name):
    (oracle, x), bounds = run("L1", 2000, 1000), {}
    history, domain = oracle.history, domain_of(name, 1000)
    _ = history.points, history.raw_gradients

    def measure():
        return (
            seconds(lambda: bounds.update(ours=oracle.certificate(x, domain))),
            seconds(lambda: bounds.update(plain=dense_bound(history))),
        )

    cost(f"certificate on a {name}, T = 2,000, d = 1,000", "NumPy, on the box", measure, limit=3)
    assert bounds["ours"].lower <= 0
    if name == "box":
        assert bounds["ours"].lower >= bounds["plain"] - 0.01 * bounds["ours"].gap


@pytest.mark.parametrize("name", ["box", "ball"])
@pytest.mark.parametrize("kind", ["smooth", "L1"])
def test_long_rows(cost, report, kind, name):
    case = f"certificate on a {name}, {kind} run, T = 100, d = 100,000"
    oracle, x = run(kind, 100, 100_000)
    certify = partial(oracle.certificate, x, domain_of(name, 100_000))
    cost(case, "5 s", lambda: (seconds(certify), 5.0), limit=1)
    added = peak_bytes(
        f"from benches.test_certificates import *; oracle, x = run({kind!r}, 100, 100_000)",
        f"assert oracle.certificate(x, domain_of({name!r}, 100_000)).lower <= 0",
    )
    verdict = "at most 160 MB" + ("" if added <= 160e6 else ", missed")
    report(case, "peak memory, once", megabytes(added), "", "", verdict)
