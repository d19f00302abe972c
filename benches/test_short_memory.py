"""With `memory=5`, neither the time of a query nor the memory grows with the run."""

import copy
from functools import partial

from exactify import LipschitzExtension
from reference import traces

from .conftest import megabytes, peak_bytes, seconds
from .test_ratios import ETA, as_queries, feed

SETUP = """
import numpy as np
import exactify
from reference import traces

x, fun = np.ones(100_000), traces.noisy(lambda x: (0.0, 0.0), 1, 1e-3)
oracle = exactify.wrap(lambda x: (x @ x / 2 + fun(x)[0], x), denoise=True, memory=5)
"""
RUN = """
for _ in range(600):
    x = x - 0.1 * oracle.gradient(x)
"""


def test_a_late_query_costs_the_same(cost):
    early, late, first = (LipschitzExtension(denoise=True, memory=5) for _ in range(3))
    queries = as_queries(traces.record("subgradient", 100_000, 100, ETA, first))
    feed(lambda: early, queries[:100])
    feed(lambda: late, queries[:99_000])

    def onwards(extension):
        """Both get the same answers next, so that only the length of the past differs."""
        twin = copy.copy(extension)
        twin.update(*queries[99_000])  # A copy has no room to spare, and this makes some.
        return seconds(partial(feed, lambda: twin, queries[99_001:])) / 999

    def measure():
        return onwards(late), onwards(early)

    cost("`memory=5`, a query at T = 100,000, d = 100", "one at T = 100", measure, 1.2)


def test_peak_memory(report):
    """One run, as the figure does not vary."""
    used, whole = peak_bytes(SETUP, RUN), 16 * 600 * 100_000
    report(
        "`memory=5`, peak memory of 600 queries at d = 100,000",
        "16·T·d bytes",
        megabytes(used),
        megabytes(whole),
        f"{used / whole:.2f}×",
        "under 60 MB" + ("" if used < 60e6 else ", missed"),
    )
