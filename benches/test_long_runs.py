"""Growth, memory, overhead, certificates, and the kernel beside the machine's limits."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import faiss
import numpy as np
import pytest

from exactify import Accuracy, Ball, Box, LipschitzExtension, wrap
from reference import traces, vectorised

from .conftest import seconds
from .test_ratios import ETA, feed, recorded


def verdict(target, met):
    return target if met else f"{target}, missed"


def test_a_million_queries(benchmark, report):
    queries = recorded("subgradient", 1_000_000, 10)
    benchmark.pedantic(feed, (LipschitzExtension, queries))
    tenth = np.median(
        [seconds(partial(feed, LipschitzExtension, queries[:100_000])) for _ in range(5)]
    )
    whole = benchmark.stats.stats.mean
    figures = f"{whole:.2f} s", f"{tenth:.2f} s", f"{whole / tenth:.1f}×"
    report(
        "default, T = 1,000,000, d = 10",
        "its first 100,000",
        *figures,
        verdict("at most 20×", whole <= 20 * tenth),
    )
    recorded.cache_clear()


MEMORY = """
import exactify
from reference import traces

def peak():
    with open("/proc/self/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))

fun = traces.noisy(traces.least_deviations(100), 100, 1e-3)
traces.run("subgradient", 10, 100, fun)
before = peak()
extension = exactify.LipschitzExtension(keep_inactive={keep})
traces.run("subgradient", 100_000, 100, exactify.wrap(fun, extension=extension))
print(peak() - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("keep", [False, True])
def test_peak_memory(report, keep):
    command = [sys.executable, "-c", MEMORY.format(keep=keep)]
    used, raw = (
        int(subprocess.check_output(command, cwd=Path(__file__).parents[1])),
        16 * 100_000 * 100,
    )
    form = "every cut kept" if keep else "default"
    case = f"peak memory through `wrap`, {form}, T = 100,000, d = 100"
    report(
        case,
        "16·T·d bytes",
        f"{used / 1e6:.0f} MB",
        f"{raw / 1e6:.0f} MB",
        f"{used / raw:.2f}×",
        verdict("at most 1.4×", used <= 1.4 * raw),
    )


def replay_through_wrap(queries, **options):
    answers = iter([query[1:] for query in queries])
    oracle = wrap(lambda x: next(answers), **options)
    for query in queries:
        oracle(query[0])
    return oracle


def test_overhead_of_wrap(report):
    queries, added, steps = recorded("subgradient", 5000, 10), [], []
    for _ in range(30):
        wrapped = seconds(partial(replay_through_wrap, queries))
        added.append((wrapped - seconds(partial(feed, LipschitzExtension, queries))) / len(queries))
        numpy = vectorised.Lipschitz(120, 10, keep_inactive=True)
        feed(lambda numpy=numpy: numpy, queries[:80])
        steps.append(seconds(partial(feed, lambda numpy=numpy: numpy, queries[80:120])) / 40)
    ours, step = np.median(added), np.median(steps)
    figures = f"{ours * 1e6:.1f} µs", f"{step * 1e6:.1f} µs", f"{ours / step:.2f}×"
    report(
        "what `wrap` adds to `update`, d = 10",
        "a NumPy step at T = 100",
        *figures,
        verdict("under 1×", ours < step),
    )


def test_certificates(report):
    queries = recorded("subgradient", 100_000, 100)
    oracles = []
    bookkeeping = seconds(
        lambda: oracles.append(replay_through_wrap(queries, accuracy=Accuracy.from_eta(ETA, 1.0)))
    )
    for domain in Ball(1.0), Box(-0.3, 0.3):
        cost = seconds(partial(oracles[0].certificate, queries[-1][0], domain))
        figures = f"{cost:.2f} s", f"{bookkeeping:.2f} s", f"{cost / bookkeeping:.2f}×"
        case = f"certificate on a {type(domain).__name__}, T = 100,000, d = 100"
        report(case, "the run's bookkeeping", *figures, verdict("under 1×", cost < bookkeeping))


def read_bandwidth():
    """Bytes a second, for two threads that each read an array far larger than any cache."""
    arrays = [np.ones(2**25, np.int64) for _ in range(2)]
    with ThreadPoolExecutor(2) as pool:
        return 2**29 / min(seconds(lambda: list(pool.map(np.max, arrays))) for _ in range(5))


def test_the_kernel_beside_faiss_and_the_memory_bus(race, report):
    """One search: the top cut at a new point, among 100,000 in 100 dimensions."""
    trace = traces.record("scattered", 100_000, 100, ETA)
    extension, index = LipschitzExtension(), faiss.IndexFlatIP(101)
    extension.update_many(*trace)
    intercepts = trace.values - (trace.points * trace.gradients).sum(axis=1)
    index.add(np.column_stack([trace.gradients, intercepts]).astype(np.float32))
    probes = traces.in_ball(np.random.default_rng(5), 300, 100)
    lifted = np.column_stack([probes, np.ones(300)]).astype(np.float32)[:, None]
    case = f"one search of {extension.cuts:,} cuts, d = 100"
    in_faiss = partial(seconds, lambda: [index.search(probe, 1) for probe in lifted])
    total = race(
        case,
        "FAISS `IndexFlatIP` (f32)",
        300,
        lambda: [extension.evaluate(x) for x in probes],
        in_faiss,
    )
    ours, reading = (
        total / 300,
        800 * extension.cuts / (bandwidth := read_bandwidth()),
    )
    figures = f"{ours * 1e6:,.1f} µs", f"{reading * 1e6:,.1f} µs", f"{reading / ours:.1f}×"
    report(case, f"reading them as f64, at {bandwidth / 1e9:.1f} GB/s", *figures, "")
