"""One record as the data that the page's script draws."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpwatch import codes, report
from pumpwatch.detectors.fused import NOT_JUDGED
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.detectors import detector_module
from pumpwatch_codegen.model import Model
from pumpwatch_hil.replaying import Replay
from pumpwatch_host.detection import Alarm, read_alarms
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.traces.trace import ROWS_PER_HOUR, Trace


def _listed(values: NDArray[Any], decimals: int = 0) -> list[float | None]:
    """JSON has no NaN, and whole numbers are shorter without a point."""
    rounded = np.round(values.astype(float), decimals).tolist()
    return [
        None if not math.isfinite(value) else int(value) if value % 1 == 0 else value for value in rounded
    ]


def _run(bundle: Bundle, model: Model, trace: Trace) -> tuple[list[dict[str, Any]], list[Alarm]]:
    lanes = [
        (detector, model.regions[detector, "out"].start, word, threshold)
        for detector in model.detectors
        for word, threshold in detector_module(detector).thresholds(bundle.sections[detector]).items()
    ]
    scores = np.full((len(lanes), len(trace)), np.nan)
    alarms = []
    for row, outputs in Engine(model).feed_in_chunks(to_samples(trace)):
        alarms += read_alarms(model, trace, outputs, row)
        for lane, (_, start, word, _) in zip(scores, lanes, strict=True):
            values = outputs[:, start + word]
            judged = np.isin(outputs[:, start + report.OUT_STATUS], (codes.JUDGING, codes.SENSOR_ONLY))
            lane[row : row + len(values)] = np.where(judged & (values != NOT_JUDGED), values, np.nan)
    return [
        {
            "name": model.output_names[start + word].replace(".", ": "),
            "threshold": threshold,
            "values": _listed(lane),
        }
        for lane, (_, start, word, threshold) in zip(scores, lanes, strict=True)
    ], alarms


def timeline(bundle: Bundle, model: Model, trace: Trace, replay: Replay | None) -> dict[str, Any]:
    scores, alarms = _run(bundle, model, trace)
    shown = slice(0, len(trace))
    board = {}
    if replay:
        shown, alarms = slice(replay.start, replay.start + replay.samples), list(replay.alarms)
        board = {"stepUs": replay.step_us.tolist(), "mismatches": np.flatnonzero(replay.mismatched).tolist()}
    trace = trace.rows(shown.start, shown.stop)
    wall_min = trace.time.astype("datetime64[m]").astype(np.int64)
    return {
        "name": trace.label,
        "minuteSteps": np.diff(wall_min, prepend=0).tolist(),
        "glucose": _listed(trace.glucose_mgdl),
        "basal": _listed(trace.basal_u * ROWS_PER_HOUR, 2),
        "bolus": _listed(trace.bolus_u, 2),
        "carbs": _listed(trace.carbs_g),
        "faults": [{"name": fault.name, "start": fault.start, "stop": fault.stop} for fault in trace.faults],
        "alarms": [
            {
                key: getattr(alarm, key)
                for key in ("time", "detector", "fault", "priority", "confidence", "advice")
            }
            | {"row": alarm.row - shown.start}
            for alarm in alarms
        ],
        "scores": [lane | {"values": lane["values"][shown]} for lane in scores],
        **board,
    }
