"""`update`, called from Python one query at a time, against the same method elsewhere."""

from functools import cache, partial

import numpy as np
import pytest

from exactify import LipschitzExtension, MonteCarloExtension, SetExtension, SmoothExtension
from reference import plain, traces, vectorised
from reference.sample import half_sample

from .conftest import seconds

ETA = 1e-3
#: NumPy takes a quarter of an hour over the longest runs that keep every cut. Its cost there
#: does not depend on the data, so one stretch of 25 queries in every 500 is timed.
STRETCH, PERIOD = 25, 500


def as_queries(trace):
    return list(zip(trace.points, trace.values.tolist(), trace.gradients, strict=True))


@cache
def recorded(kind, queries, dimension, eta=ETA):
    return as_queries(traces.record(kind, queries, dimension, eta))


def as_lists(queries):
    return [(x.tolist(), value, gradient.tolist()) for x, value, gradient in queries]


def feed(make, queries):
    update = make().update
    for query in queries:
        update(*query)


def timer(make, queries):
    return lambda: seconds(lambda: feed(make, queries))


def sampled(extension, queries):
    total = 0.0
    for t, query in enumerate(queries):
        if 0 <= t % PERIOD - (PERIOD - STRETCH) // 2 < STRETCH:
            total += seconds(partial(extension.update, *query))
        else:
            extension.skip(*query)
    return total * PERIOD / STRETCH


def lipschitz(race, kind, count, dimension, keep, target, eta=ETA):
    queries, numpy = (
        recorded(kind, count, dimension, eta),
        partial(vectorised.Lipschitz, count, dimension, keep),
    )
    sampling = keep and count * dimension > 2_500_000
    case = f"{'every cut kept' if keep else 'default'}, {kind}, T = {count:,}, d = {dimension:,}"
    race(
        case + ("" if eta == ETA else f", η = {eta:g}"),
        "NumPy, sampled" if sampling else "NumPy",
        count,
        partial(feed, partial(LipschitzExtension, keep_inactive=keep), queries),
        (lambda: sampled(numpy(), queries)) if sampling else timer(numpy, queries),
        target,
    )


@pytest.mark.parametrize(
    "case",
    [
        ("subgradient", 25_000, 100, True, 10),
        ("subgradient", 100_000, 100, True, 15),
        ("smooth", 100_000, 100, True, 15),
        ("scattered", 100_000, 100, True, 15),
        ("subgradient", 50_000, 100, False, 10),
        ("subgradient", 100_000, 100, False, 25),
        ("subgradient", 10_000, 100, False, 2, 1e-6),
    ],
    ids=str,
)
def test_long_runs(race, case):
    lipschitz(race, *case)


@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("kind", ["subgradient", "smooth", "scattered"])
@pytest.mark.parametrize(
    "size",
    [(100, 2), (100, 100), (100, 1000), (2000, 2), (2000, 1000), (30_000, 2), (30_000, 10)],
    ids=str,
)
def test_any_trace(race, size, kind, keep):
    lipschitz(race, kind, *size, keep, 2)


def test_largest_corner(race):
    lipschitz(race, "subgradient", 30_000, 1000, True, 2)


def test_lipschitz_against_python(race):
    queries = recorded("subgradient", 2000, 100)
    ours = partial(feed, partial(LipschitzExtension, keep_inactive=True), queries)
    python = timer(partial(plain.Lipschitz, True), as_lists(queries))
    race("every cut kept, subgradient, T = 2,000, d = 100", "pure Python", 2000, ours, python, 200)


@pytest.mark.parametrize("method", ["smooth", "paper", "minimal"])
@pytest.mark.parametrize(
    ("kind", "count", "against"),
    [("smooth", 5000, "NumPy"), ("scattered", 5000, "NumPy"), ("smooth", 300, "pure Python")],
)
def test_smooth_extensions(race, method, kind, count, against):
    half, minimal = half_sample(30, 1024, 0), method == "minimal"
    if method == "smooth":
        name, make = "SmoothExtension", partial(SmoothExtension, 2.0)
        numpy, python = partial(vectorised.Smooth, count, 30, 2.0), partial(plain.Smooth, 2.0)
    else:
        name = f"MonteCarloExtension ({method})"
        make = partial(MonteCarloExtension, alpha=1, eta=ETA, horizon=count, schedule=method)
        numpy = partial(vectorised.MonteCarlo, count, 1, ETA, np.array(half), minimal)
        python = partial(plain.MonteCarlo, 1, ETA, half, minimal)
    queries = as_queries(traces.record(kind, count, 30, ETA, make()))
    baseline, target = (
        (timer(numpy, queries), 10)
        if against == "NumPy"
        else (timer(python, as_lists(queries)), None)
    )
    race(
        f"{name}, {kind}, T = {count:,}, d = 30",
        against,
        count,
        partial(feed, make, queries),
        baseline,
        target,
    )


@pytest.mark.parametrize(("name", "patch"), [("few rotations", 1e-3), ("many rotations", 5e-4)])
def test_set_extension(race, name, patch):
    queries = traces.boundary(20_000, 50, 1e-3, patch)
    numpy = timer(partial(vectorised.Set, 20_000, 50), queries)
    race(
        f"SetExtension, {name}, T = 20,000, d = 50",
        "NumPy and NNLS",
        20_000,
        partial(feed, SetExtension, queries),
        numpy,
        10,
    )
