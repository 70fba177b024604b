"""Figures as table cells, for the terminal and for pages alike."""

from collections.abc import Mapping, Sequence

from pumpwatch_host.scoring.events import Figures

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


def figure_rows(figures: Mapping[str, Mapping[str, Figures]]) -> list[list[str]]:
    return [
        [detector, fault, *figure_cells(each)]
        for detector, faults in figures.items()
        for fault, each in faults.items()
    ]
