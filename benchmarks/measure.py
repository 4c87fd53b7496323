"""Timing, and the report that every benchmark prints. Figures are ratios within one run."""

import operator
import time
from collections.abc import Callable
from typing import Any

_COMPARISONS = {">=": operator.ge, "<=": operator.le}


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result of work that is too long to repeat, and its time."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def best_times(*works: Callable[[], object], rounds: int = 9) -> list[float]:
    """The shortest time of each work. They take turns, so that a busy spell slows them alike."""
    best = [float("inf")] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def against(ours: float, theirs: float) -> str:
    """Two times, for a report's last column."""
    return f"{ours * 1e3:,.1f} ms against {theirs * 1e3:,.1f} ms"


class Report:
    """Prints each figure beside its target, and remembers any miss for the exit code."""

    def __init__(self) -> None:
        self.missed = False

    def add(self, what: str, figure: float, comparison: str, target: float, detail: str = "") -> None:
        met = _COMPARISONS[comparison](figure, target)
        self.missed |= not met
        print(
            f"{'ok  ' if met else 'MISS'} {what:<66} {figure:>8.2f} {comparison} {target:<5g} {detail}",
            flush=True,
        )
