"""Recall against alarm rate, one panel a case."""

import io
from typing import Any

from pumpwatch_codegen.detectors import DETECTOR_NAMES
from pumpwatch_codegen.errors import missing_extra
from pumpwatch_codegen.files import StrPath, write_atomically
from pumpwatch_host.evaluation.scorecard import ALL_SIMULATED, Scorecard
from pumpwatch_host.evaluation.scorecard.cases import REAL
from pumpwatch_host.evaluation.scorecard.figures import Line

DATA_LABELS = {REAL: "real, injected", ALL_SIMULATED: "simulated"}
COLUMNS = 4
LEAST_RATE = 0.004
MARKERS = "s^vDP*Xh<>"


def new_figure() -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise missing_extra("train", "A plot") from error
    return Figure(layout="constrained")


def _label(line: Line) -> str:
    return "best high alarm at fused's rate" if line.is_matched else line.detector


def write_plot(card: Scorecard, path: StrPath) -> None:
    """Write a PNG."""
    compared = {(line.data, line.case) for line in card.lines if line.detector in DETECTOR_NAMES[1:]}
    curves = [line for line in card.lines if line.curve and line.data in DATA_LABELS]
    curves = [line for line in curves if (line.data, line.case) in compared] or curves
    others = sorted(set(map(_label, card.lines)) - {"fused"})
    rows = max(-(-len(curves) // COLUMNS), 1)
    figure = new_figure()
    figure.set_size_inches(3.2 * COLUMNS, 2.6 * rows + 0.8)
    panels = figure.subplots(rows, COLUMNS, sharex=True, sharey=True, squeeze=False).ravel()
    legend = {}
    for panel, fused in zip(panels, curves, strict=False):
        rates, recalls = zip(*fused.curve, strict=True)
        panel.plot([max(rate, LEAST_RATE) for rate in rates], recalls, color="black", linewidth=1)
        for line in card.lines:
            if (line.data, line.case) == (fused.data, fused.case):
                at = others.index(_label(line)) if _label(line) in others else None
                style = (
                    {"marker": "o", "color": "black"}
                    if at is None
                    else {"marker": MARKERS[at % len(MARKERS)], "color": f"C{at}"}
                )
                rate = max(line.without_fault.false_alarms_a_day, LEAST_RATE)
                legend[_label(line)] = panel.scatter(rate, line.with_fault.recall or 0, zorder=3, **style)
        panel.set(title=f"{fused.case} ({DATA_LABELS[fused.data]})", xscale="log", ylim=(-0.03, 1.03))
        panel.title.set_fontsize(10)
        panel.grid(alpha=0.3)
    figure.supxlabel(f"alarms a day without the fault (none is drawn at {LEAST_RATE})")
    figure.supylabel("recall")
    figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=5, frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=90)
    write_atomically(path, image.getvalue())
