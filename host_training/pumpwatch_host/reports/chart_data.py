"""A record as the JSON that the page's script draws. Times are minutes on the record's `Clock`."""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.reports import wording
from pumpwatch_host.reports.days import typical_day
from pumpwatch_host.reports.episodes import Episode
from pumpwatch_host.reports.record import Record
from pumpwatch_host.reports.summary import judged_rows
from pumpwatch_host.traces.trace import true_runs


def chart_data(record: Record, episodes: Sequence[Episode]) -> dict[str, Any]:
    clock, shown = record.clock, record.shown
    at, covered_min = clock.elapsed_min, clock.covered_min

    def spans(rows: NDArray[np.bool_]) -> list[list[int]]:
        runs = shown.start + true_runs(rows[shown])
        return np.column_stack([at[runs[:, 0]] - covered_min[runs[:, 0]], at[runs[:, 1] - 1]]).tolist()

    def moments(rows: NDArray[np.bool_]) -> list[int]:
        return [int(minute) for minute in at[shown][rows[shown]]]

    judged = [judged_rows(record, fault) for fault in record.judged_faults]
    in_full, at_all = np.logical_and.reduce(judged), np.logical_or.reduce(judged)
    after_gaps = shown.start + 1 + np.flatnonzero((clock.step_min > covered_min)[shown][1:])
    gaps = np.column_stack([at[after_gaps - 1], (at - covered_min)[after_gaps]]).tolist()
    rate_u_h = 60 * record.amounts["basal_u"] / np.maximum(covered_min, 1)
    # Where the log has a hole, a rate of 0 would read as a suspend.
    is_hole = record.marked("insulin_unknown") & (rate_u_h == 0)
    verdicts = {alarm: episode.verdict for episode in episodes for alarm in episode.alarms}
    outcomes = {episode.known: episode.verdict for episode in episodes}
    return {
        "steps": _runs(np.diff(at[shown], prepend=0)),
        "wallShift": _runs((clock.wall_min - at)[shown]),
        "glucose": np.nan_to_num(record.glucose_mgdl[shown]).astype(int).tolist(),
        "basal": _runs(np.where(is_hole, -1, rate_u_h)[shown], 2),
        "bolus": _runs(record.amounts["bolus_u"][shown], 2),
        "carbs": _runs(record.amounts["carbs_g"][shown]),
        "hasPump": any(amounts[shown].any() for amounts in record.amounts.values()),
        "setChanges": moments(record.trace.set_change),
        "newSensors": moments(record.marked("new_sensor")),
        "occlusions": moments(record.marked("occlusion_alarm")),
        "emptyReservoirs": moments(record.marked("reservoir_empty")),
        "suspended": spans(record.marked("suspended")),
        "insulinUnknown": spans(record.marked("insulin_unknown")),
        "notJudged": sorted(spans(~at_all) + gaps),
        "judgedInPart": spans(at_all & ~in_full),
        "mismatched": [] if record.mismatched is None else spans(record.mismatched),
        "alarms": [
            {
                "at": int(at[alarm.row]),
                "fault": alarm.fault,
                "reminder": alarm.reminder,
                "isFalse": verdicts[alarm] == "false",
            }
            for alarm in record.detection.alarms
        ],
        "faults": [
            {
                "from": int(at[fault.start]),
                "to": int(at[min(fault.stop, len(at)) - 1] + covered_min[min(fault.stop, len(at)) - 1]),
                "fault": fault.name,
                "verdict": outcomes.get(fault, "unscored"),
            }
            for fault in record.trace.faults
            if fault.start < shown.stop and fault.stop > shown.start
        ],
        "typicalDay": typical_day(record),
        "lanes": [
            {
                "title": lane.title,
                "threshold": lane.threshold,
                "thresholdText": lane.threshold_text,
                "packed": _packed(lane.values[shown]),
            }
            for lane in record.lanes
        ],
    }


def fault_styles() -> dict[str, dict[str, str]]:
    return {
        fault: {**wording.GROUPS[kind.group]._asdict(), "title": kind.title, "group": kind.group}
        for fault, kind in wording.KINDS.items()
    }


def _runs(values: NDArray[Any], decimals: int = 0) -> list[float]:
    """Each run of equal values as its value and its length, in one flat list."""
    rounded = np.round(values, decimals)
    starts = np.flatnonzero(np.append(True, rounded[1:] != rounded[:-1]))
    pairs = np.column_stack([rounded[starts], np.diff(starts, append=len(values))]).ravel().tolist()
    return [int(each) if each % 1 == 0 else each for each in pairs]


def _packed(values: NDArray[np.int32]) -> str:
    """Scores are most of a page. Sorted by byte, lowest first, they deflate to a third."""
    planes = values.astype("<i4").view(np.uint8).reshape(-1, 4).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()
