"""Figures as table cells, for the terminal and for pages alike."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pumpwatch_codegen.faults import FAULT_NAMES
from pumpwatch_host.scoring.events import Figures

if TYPE_CHECKING:
    from pumpwatch_host.evaluation.compare import Comparison
    from pumpwatch_host.evaluation.differences import Difference

HIGH_ALARM_NOTE = (
    "Under a detector is the best plain high alarm with no more false alarms, chosen on these same records."
)
DIFFERENCE_HEADINGS = ("record", "time", "fault")
FIGURE_HEADINGS = ("detector", "fault", "faults", "recall", "false alarms a day", "mean delay, min")


def figure(value: float | None, digits: int, interval: Sequence[float] | None = None) -> str:
    if value is None:
        return "-"
    spread = f" ({interval[0]:.{digits}f}-{interval[1]:.{digits}f})" if interval else ""
    return f"{value:.{digits}f}{spread}"


def figure_cells(figures: Figures) -> list[str]:
    return [
        str(figures.faults),
        figure(figures.recall, 2, figures.recall_interval),
        figure(figures.false_alarms_a_day, 3, figures.false_alarms_interval),
        figure(figures.mean_delay_min, 0, figures.mean_delay_interval),
    ]


def threshold(value: float) -> str:
    """With enough digits to tell a probability from 1."""
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.{6 if 0.999 < value < 1 else 3}g}"


def comparison_rows(comparison: "Comparison") -> list[list[str]]:
    """By fault, so that rivals stand together, and under each detector its high alarm."""
    rows = []
    for fault in FAULT_NAMES:
        for label, by_fault in comparison.figures.items():
            if fault in by_fault:
                mark = " (learned from these)" if comparison.learned_from[label] else ""
                rows.append([label + mark, fault, *figure_cells(by_fault[fault])])
            if plain := comparison.high_alarms[label].get(fault):
                rows.append([f"  {plain.rule}", fault, *figure_cells(plain.figures)])
            elif fault in comparison.high_alarms[label]:
                rows.append(["  no high alarm is as quiet", fault, *"----"])
    return rows


def difference_cells(difference: "Difference", labels: Sequence[str]) -> list[str]:
    def cell(label: str) -> str:
        if label not in difference.rang_after_min:
            return "-"
        minutes = difference.rang_after_min[label]
        if difference.is_known:
            return "missed" if minutes is None else f"caught, {minutes} min"
        return "silent" if minutes is None else "false alarm"

    return [difference.record, difference.time, difference.fault, *map(cell, labels)]
