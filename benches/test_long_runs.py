"""Growth, memory, overhead, certificates, and the kernel beside the machine's limits."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import faiss
import numpy as np
import pytest

from exactify import Accuracy, Ball, Box, LipschitzExtension, wrap
from reference import traces, vectorised

from .conftest import megabytes, peak_bytes, seconds
from .test_ratios import ETA, feed, recorded


def test_a_million_queries(cost):
    queries = recorded("subgradient", 1_000_000, 10)

    def measure():
        extension = LipschitzExtension()
        tenth = seconds(partial(feed, lambda: extension, queries[:100_000]))
        return tenth + seconds(partial(feed, lambda: extension, queries[100_000:])), tenth

    cost("default, T = 1,000,000, d = 10", "its first 100,000", measure, 20)
    recorded.cache_clear()


SETUP = """
import exactify
from reference import traces

fun = traces.noisy(traces.least_deviations(100), 100, 1e-3)
traces.run("subgradient", 10, 100, fun)
"""
RUN = """
extension = exactify.LipschitzExtension(keep_inactive={keep})
traces.run("subgradient", 100_000, 100, exactify.wrap(fun, extension=extension))
"""


@pytest.mark.parametrize("keep", [False, True])
def test_peak_memory(report, keep):
    """One run, as the figure does not vary."""
    used, raw = peak_bytes(SETUP, RUN.format(keep=keep)), 16 * 100_000 * 100
    form = "every cut kept" if keep else "default"
    report(
        f"peak memory through `wrap`, {form}, T = 100,000, d = 100",
        "16·T·d bytes",
        megabytes(used),
        megabytes(raw),
        f"{used / raw:.2f}×",
        "at most 1.4×" + ("" if used <= 1.4 * raw else ", missed"),
    )


def replay_through_wrap(queries, **options):
    answers = iter([query[1:] for query in queries])
    oracle = wrap(lambda x: next(answers), **options)
    for query in queries:
        oracle(query[0])
    return oracle


def test_overhead_of_wrap(cost):
    queries = recorded("subgradient", 5000, 10)

    def once():
        wrapped = seconds(partial(replay_through_wrap, queries))
        added = wrapped - seconds(partial(feed, LipschitzExtension, queries))
        numpy = vectorised.Lipschitz(120, 10, keep_inactive=True)
        feed(lambda: numpy, queries[:80])
        return added / len(queries), seconds(partial(feed, lambda: numpy, queries[80:120])) / 40

    def measure():
        return np.median([once() for _ in range(5)], axis=0)

    cost("what `wrap` adds to `update`, d = 10", "a NumPy step at T = 100", measure, 1)


def test_certificates(cost):
    queries, oracles = recorded("subgradient", 100_000, 100), []
    bookkeeping = seconds(
        lambda: oracles.append(replay_through_wrap(queries, accuracy=Accuracy.from_eta(ETA, 1.0)))
    )
    for domain in Ball(1.0), Box(-0.3, 0.3):
        certify = partial(oracles[0].certificate, queries[-1][0], domain)
        cost(
            f"certificate on a {type(domain).__name__}, T = 100,000, d = 100",
            "the run's bookkeeping",
            lambda certify=certify: (seconds(certify), bookkeeping),
            1,
        )


def read_bandwidth():
    """Bytes a second, for two threads that each read an array far larger than any cache."""
    arrays = [np.ones(2**25, np.int64) for _ in range(2)]
    with ThreadPoolExecutor(2) as pool:
        return 2**29 / min(seconds(lambda: list(pool.map(np.max, arrays))) for _ in range(5))


def test_the_kernel_beside_faiss_and_the_memory_bus(race):
    """One search: the top cut at a new point, among 100,000 in 100 dimensions."""
    trace = traces.record("scattered", 100_000, 100, ETA)
    extension, index = LipschitzExtension(), faiss.IndexFlatIP(101)
    extension.update_many(*trace)
    intercepts = trace.values - (trace.points * trace.gradients).sum(axis=1)
    index.add(np.column_stack([trace.gradients, intercepts]).astype(np.float32))
    probes = traces.in_ball(np.random.default_rng(5), 100, 100)
    lifted = np.column_stack([probes, np.ones(100)]).astype(np.float32)[:, None]
    contest = partial(race, f"one search of {extension.cuts:,} cuts, d = 100")

    def search():
        return [extension.evaluate(x) for x in probes]

    in_faiss = partial(seconds, lambda: [index.search(probe, 1) for probe in lifted])
    contest("FAISS `IndexFlatIP` (f32)", 100, search, in_faiss)
    bandwidth = read_bandwidth()
    reading = 100 * 800 * extension.cuts / bandwidth
    contest(f"reading them as f64, at {bandwidth / 1e9:.1f} GB/s", 100, search, lambda: reading)
