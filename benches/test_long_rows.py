"""Few queries in many dimensions, against the same method in NumPy on all cores."""

from functools import partial

import pytest

from exactify import LipschitzExtension, SmoothExtension, wrap
from reference import denoised, traces, vectorised

from .conftest import seconds
from .test_ratios import ETA, as_queries, feed, timer

KINDS = ["accelerated", "L-BFGS"]
#: Each form's extension, and its baseline, which takes the number of queries and the dimension.
FORMS = {
    "Lipschitz": (LipschitzExtension, vectorised.Lipschitz),
    "denoised": (partial(LipschitzExtension, denoise=True), denoised.Denoised),
    "smooth": (partial(SmoothExtension, 2.0), partial(vectorised.Smooth, smoothness=2.0)),
}


def contest(race, form, kind, dimension, count, target=None, near=False):
    ours, numpy = FORMS[form]
    queries = as_queries(traces.record(kind, count, dimension, ETA, ours(), near=near))
    race(
        f"{form}, {kind}{' within the noise' * near}, d = {dimension:,}, T = {count}",
        "NumPy",
        count,
        partial(feed, ours, queries),
        timer(partial(numpy, count, dimension), queries),
        target,
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "case",
    [(1000, 300, 1.5), (10_000, 500, 3), (100_000, 300, 3), (1_000_000, 60, 1.5)],
    ids=lambda case: f"d{case[0]}T{case[1]}",
)
def test_few_long_rows(race, case, form, kind):
    contest(race, form, kind, *case)


@pytest.mark.parametrize(
    "case", [("Lipschitz", 10_000, 500), ("denoised", 10_000, 500), ("smooth", 1000, 300)], ids=str
)
def test_a_run_within_the_noise(race, case):
    """Nearly all rows tie here, and a smooth answer blends scores of them."""
    form, *size = case
    contest(race, form, "accelerated", *size, near=True)


def ask(wrapper, queries):
    """Asks the points of `queries` through `wrapper`, of an oracle that takes no time."""
    answers = iter([query[1:] for query in queries])
    oracle = wrapper(lambda x: next(answers))
    for query in queries:
        oracle(query[0])


@pytest.mark.parametrize("kind", KINDS)
def test_a_whole_call_with_short_memory(race, kind):
    options = {"denoise": True, "memory": 5}
    queries = as_queries(traces.record(kind, 60, 1_000_000, ETA, LipschitzExtension(**options)))
    numpy = partial(denoised.Denoised, 60, 1_000_000, 5)
    wrapped = partial(ask, lambda fun: denoised.wrap(fun, numpy()), queries)
    case = f"`wrap(denoise=True, memory=5)`, {kind}, d = 1,000,000, T = 60"
    ours = partial(ask, partial(wrap, **options), queries)
    race(case, "NumPy, wrapped", 60, ours, partial(seconds, wrapped), 1.5)
    race(case, "NumPy, no checks or copies", 60, ours, timer(numpy, queries))
