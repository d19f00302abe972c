"""Times the library with pytest-benchmark beside a baseline, and prints the ratios."""

import time
from collections.abc import Callable
from typing import Any

import pytest

from exactify import _core

_ROWS: list[tuple[str, ...]] = []
#: Short cases are repeated for about this many seconds, and their medians compared.
_SECONDS = 1.5


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@pytest.fixture
def report() -> Callable[..., None]:
    """Adds a row to the table: case, baseline, our figure, the baseline's, ratio, target."""
    return lambda *row: _ROWS.append(row)


@pytest.fixture
def race(benchmark: Any, report: Callable[..., None]) -> Callable[..., float]:
    """Times `ours`, and returns its seconds. `baseline` returns its own, between our rounds."""

    def run(
        case: str,
        against: str,
        queries: int,
        ours: Callable[[], object],
        baseline: Callable[[], float],
        target: float | None = None,
    ) -> float:
        own, other = seconds(ours), [baseline()]
        rounds = max(1, min(int(_SECONDS / (own + other[0])), 200))

        def between() -> None:
            if rounds > 1:
                other.append(baseline())

        benchmark.pedantic(ours, setup=between, rounds=rounds)
        # A long case ran once before the baseline and once after, in case the machine drifted.
        own = benchmark.stats.stats.median if rounds > 1 else (own + benchmark.stats.stats.mean) / 2
        theirs = sorted(other)[len(other) // 2]
        benchmark.extra_info.update(baseline=theirs, ratio=theirs / own)
        goal = (
            "" if target is None else f"{target}×" + ("" if theirs / own >= target else ", missed")
        )
        report(
            case,
            against,
            *(f"{each / queries * 1e6:,.1f} µs" for each in (own, theirs)),
            f"{theirs / own:,.1f}×",
            goal,
        )
        return own

    return run


def pytest_terminal_summary(terminalreporter: Any) -> None:
    terminalreporter.section(f"ratios; times are per query; kernels here: {_core.kernels()}")
    for row in [
        ("Case", "Against", "exactify", "Baseline", "Ratio", "Target"),
        ("---",) * 6,
        *_ROWS,
    ]:
        terminalreporter.write_line(f"| {' | '.join(row)} |")
