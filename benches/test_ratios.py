"""`update`, called from Python one query at a time, against the same method elsewhere."""

from functools import cache, partial

import numpy as np
import pytest

from exactify import LipschitzExtension, MonteCarloExtension, SetExtension, SmoothExtension
from reference import denoised, plain, traces, vectorised
from reference.sample import half_sample

from .conftest import seconds

ETA = 1e-3
#: NumPy takes minutes over a long run. So one stretch of 25 queries in every 500 is timed, after
#: two that warm its caches and threads, and the other answers are only stored.
WARMING, STRETCH, PERIOD = 2, 25, 500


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


def outcomes(extension, queries):
    """For each query: the value reported, and whether its cut was kept."""
    for query in queries:
        cuts = extension.cuts
        yield extension.update(*query)[0], extension.cuts > cuts


def sampled(make, queries, known):
    """The seconds that a whole run would take, given the `known` outcomes of its queries."""
    extension, total = make(), 0.0
    for t, (query, outcome) in enumerate(zip(queries, known, strict=True)):
        place = t % PERIOD - (PERIOD - STRETCH) // 2
        if not -WARMING <= place < STRETCH:
            extension.skip(*query, *outcome)
        elif place < 0:
            extension.update(*query)
        else:
            total += seconds(partial(extension.update, *query))
    return total * PERIOD / STRETCH


def against_numpy(race, case, ours, numpy, queries, target):
    if len(queries) * len(queries[0][0]) < 1_000_000 or len(queries) < 10_000:
        against, baseline = "NumPy", timer(numpy, queries)
    else:
        known = list(outcomes(ours(), queries))
        against, baseline = "NumPy, sampled", partial(sampled, numpy, queries, known)
    race(case, against, len(queries), partial(feed, ours, queries), baseline, target)


def lipschitz(race, kind, count, dimension, keep, target, eta=ETA):
    case = f"{'every cut kept' if keep else 'default'}, {kind}, T = {count:,}, d = {dimension:,}"
    against_numpy(
        race,
        case + ("" if eta == ETA else f", η = {eta:g}"),
        partial(LipschitzExtension, keep_inactive=keep),
        partial(vectorised.Lipschitz, count, dimension, keep),
        recorded(kind, count, dimension, eta),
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


def test_a_long_denoised_run(race):
    ours = partial(LipschitzExtension, denoise=True)
    queries = as_queries(traces.record("subgradient", 25_000, 100, ETA, ours()))
    numpy = partial(denoised.Denoised, 25_000, 100)
    against_numpy(race, "denoised, subgradient, T = 25,000, d = 100", ours, numpy, queries, 10)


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
