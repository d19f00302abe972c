"""Repeats each measurement beside its baseline, and prints one Markdown table for each file.

A file may name its own `COLUMNS`, and fill them with `report`.
"""

import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median
from typing import Any

import pytest

from exactify import _core

#: One run of a case: our figure, then the baseline's.
Pair = tuple[float, float]

_COLUMNS = ("Case", "Against", "exactify", "Baseline", "Ratio", "Target")
_TABLES: dict[str, list[Sequence[str]]] = {}
#: A run repeats a short case for about this many seconds, and takes each side's median.
_LEAST_SECONDS = 0.05

_PEAK = """
def peak():
    with open("/proc/self/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
{setup}
before = peak()
{work}
print(peak() - before)
"""


def seconds(work: Callable[[], object]) -> float:
    """The wall time of one call."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_bytes(setup: str, work: str) -> int:
    """By how much the code `work` raises the peak memory of a new process that has run `setup`."""
    if sys.platform != "linux":
        pytest.skip("reads /proc")
    command = [sys.executable, "-c", _PEAK.format(setup=setup, work=work)]
    return int(subprocess.check_output(command, cwd=Path(__file__).parents[1]).split()[-1])


def duration(time: float) -> str:
    if time >= 0.1:
        return f"{time:,.2f} s"
    return f"{time * 1e3:.2f} ms" if time >= 1e-3 else f"{time * 1e6:.1f} µs"


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"


def spread(ratios: Sequence[float]) -> str:
    """The median and the range."""
    middle = median(ratios)
    digits = 0 if middle >= 100 else 1 if middle >= 2 else 2
    return f"{middle:,.{digits}f}× ({min(ratios):,.{digits}f}–{max(ratios):,.{digits}f})"


def _wait_for_idle_threads() -> None:
    """BLAS's threads spin for about 0.1 s after a call, on cores that the next run needs."""
    for _ in range(50):
        before = time.process_time()
        time.sleep(0.01)
        if time.process_time() - before < 0.001:
            return


def _elsewhere() -> float:
    """The processor time of this process's other threads."""
    return time.process_time() - time.thread_time()


def alternate(ours: Callable[[], object], baseline: Callable[[], float]) -> Pair:
    """One run of a race. `baseline` returns its own seconds, so that it can leave out set-up."""
    start, pairs = time.perf_counter(), list[Pair]()
    while not pairs or time.perf_counter() - start < _LEAST_SECONDS:
        own, before = seconds(ours), _elsewhere()
        pairs.append((own, baseline()))
        if _elsewhere() - before > 0.002:
            _wait_for_idle_threads()
    return median(own for own, _ in pairs), median(other for _, other in pairs)


def _verdict(target: str, met: Sequence[bool]) -> str:
    return target if all(met) else f"{target}, missed in {met.count(False)} of {len(met)}"


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--runs", type=int, default=5, help="how many times to repeat each case")
    parser.addoption("--longest", action="store_true", help="also run the cases that take minutes")


@pytest.fixture
def longest(request: pytest.FixtureRequest) -> None:
    """Skips a case unless `--longest` is given."""
    if not request.config.getoption("--longest"):
        pytest.skip("needs --longest")


@pytest.fixture
def runs(request: pytest.FixtureRequest) -> int:
    """How many times to repeat each case."""
    return int(request.config.getoption("--runs"))


@pytest.fixture
def report(request: pytest.FixtureRequest) -> Callable[..., None]:
    """Adds a row of strings to this file's table."""
    columns = getattr(request.module, "COLUMNS", _COLUMNS)
    head = [columns, ("---",) * len(columns)]
    return lambda *row: _TABLES.setdefault(request.path.name, head).append(row)


@pytest.fixture
def race(runs: int, report: Callable[..., None]) -> Callable[..., float]:
    """Reports how many times faster `ours` is, with times per query. Returns its median seconds.

    `baseline` returns its own seconds. With `queries=1` the times are totals.
    """

    def run(
        case: str,
        against: str,
        queries: int,
        ours: Callable[[], object],
        baseline: Callable[[], float],
        target: float | None = None,
    ) -> float:
        _wait_for_idle_threads()
        pairs = [alternate(ours, baseline) for _ in range(runs)]
        ratios, medians = [b / a for a, b in pairs], [*map(median, zip(*pairs, strict=True))]
        goal = _verdict(f"{target:g}×", [ratio >= target for ratio in ratios]) if target else ""
        report(case, against, *(duration(each / queries) for each in medians), spread(ratios), goal)
        return medians[0]

    return run


@pytest.fixture
def cost(runs: int, report: Callable[..., None]) -> Callable[..., None]:
    """Reports our figure as a multiple of a baseline's, where less is better.

    Each call of `measure` is one run, and returns the two figures. `show` gives them their unit.
    """

    def run(
        case: str,
        against: str,
        measure: Callable[[], Pair],
        limit: float | None = None,
        show: Callable[[float], str] = duration,
    ) -> None:
        pairs = [measure() for _ in range(runs)]
        ratios, medians = [a / b for a, b in pairs], map(median, zip(*pairs, strict=True))
        goal = _verdict(f"at most {limit:g}×", [each <= limit for each in ratios]) if limit else ""
        report(case, against, *map(show, medians), spread(ratios), goal)

    return run


def pytest_terminal_summary(terminalreporter: Any, config: pytest.Config) -> None:
    method = f"median (range) of {config.getoption('--runs')} runs, on {_core.kernels()[-1]}"
    for name, rows in _TABLES.items():
        terminalreporter.section(f"{name}: {method}")
        for row in rows:
            terminalreporter.write_line(f"| {' | '.join(row)} |")
