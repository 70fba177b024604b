"""Figures as table cells, for the terminal and for pages alike."""

from collections.abc import Mapping, Sequence

from pumpwatch_host.scoring.events import Figures

FIGURE_HEADINGS = ("detector", "fault", "faults", "recall", "false alarms a day", "mean delay, min")


def figure(value: float | None, digits: int, interval: Sequence[float] | None = None) -> str:
    if value is None:
        return "-"
    spread = f" ({interval[0]:.{digits}f}-{interval[1]:.{digits}f})" if interval else ""
    return f"{value:.{digits}f}{spread}"


def figure_rows(figures: Mapping[str, Mapping[str, Figures]]) -> list[list[str]]:
    return [
        [
            detector,
            fault,
            str(each.faults),
            figure(each.recall, 2, each.recall_interval),
            figure(each.false_alarms_a_day, 3, each.false_alarms_interval),
            figure(each.mean_delay_min, 0, each.mean_delay_interval),
        ]
        for detector, faults in figures.items()
        for fault, each in faults.items()
    ]
