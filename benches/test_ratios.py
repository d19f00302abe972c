"""`update`, called from Python one query at a time, against the same method elsewhere."""

from functools import cache, partial

import numpy as np
import pytest

from exactify import LipschitzExtension, MonteCarloExtension, SetExtension, SmoothExtension
from reference import denoised, plain, traces, vectorised
from reference.sample import half_sample

from .conftest import seconds

ETA = 1e-3
#: NumPy takes minutes over the longest runs. So only 20 evenly spaced stretches of 20 queries are
#: timed, each after 40 that warm its caches. The other answers are only stored.
STRETCHES, STRETCH, WARMING = 20, 20, 40
#: The runs, by length and dimension, that are long but timed in full all the same.
WHOLE = {(25_000, 100), (50_000, 100)}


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
    extension, total, period = make(), 0.0, len(queries) // STRETCHES
    for t, (query, outcome) in enumerate(zip(queries, known, strict=True)):
        place = t % period - (period - STRETCH) // 2
        if not -WARMING <= place < STRETCH:
            extension.skip(*query, *outcome)
        elif place < 0:
            extension.update(*query)
        else:
            total += seconds(partial(extension.update, *query))
    return total * period / STRETCH


def against_numpy(race, case, ours, numpy, queries, target, keep=False):
    if len(queries) < 10_000 or (len(queries), len(queries[0][0])) in WHOLE:
        against, baseline = "NumPy", timer(numpy, queries)
    else:
        known = [(query[1], True) for query in queries] if keep else [*outcomes(ours(), queries)]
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
        keep,
    )


@pytest.mark.parametrize(
    "case",
    [
        ("subgradient", 25_000, 100, True, 10),
        ("subgradient", 50_000, 100, False, 10),
        ("subgradient", 100_000, 100, False, 25),
        ("subgradient", 10_000, 100, False, 2, 1e-6),
    ],
    ids=str,
)
def test_long_runs(race, case):
    lipschitz(race, *case)


@pytest.mark.parametrize("kind", ["subgradient", "smooth", "scattered"])
def test_longest_runs(race, longest, kind):
    lipschitz(race, kind, 100_000, 100, True, 15)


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


def test_largest_corner(race, longest):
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
