"""The record that everything on the host passes around."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.faults import FAULT_NAMES as FAULT_NAMES
from pumpwatch_codegen.faults import PUMP_FAULTS as PUMP_FAULTS
from pumpwatch_codegen.faults import SENSOR_FAULTS as SENSOR_FAULTS

STEP_MIN = 5
ROWS_PER_HOUR = 60 // STEP_MIN
ROWS_PER_DAY = 24 * ROWS_PER_HOUR
ROW_MARKS = ("insulin_unknown", "new_sensor", "suspended", "basal_estimated")
"""The fields of `Trace` that mark rows, or are None. Each is also a flag of `Watch.step`, in capitals."""
PUMP_ALARMS = ("occlusion_alarm", "reservoir_empty")
"""Marks, or None, for what the pump itself reported. No detector sees them, so they can serve as labels."""
ALL_MARKS = ROW_MARKS + PUMP_ALARMS
SIGNAL_PREFIX = "signal_"
MOST_SIGNALS = 4

Floats = NDArray[np.float64]


def true_runs(is_true: NDArray[np.bool_]) -> NDArray[np.intp]:
    """A row of (start, stop) for each unbroken run of true values."""
    return np.flatnonzero(np.diff(is_true, prepend=False, append=False)).reshape(-1, 2)


def check_signal_names(names: Collection[str]) -> None:
    for name in names:
        if not (isinstance(name, str) and re.fullmatch(r"[a-z][a-z0-9_]{0,31}", name)):
            raise PumpwatchError(
                f"{name!r} cannot name a signal. Use up to 32 of a-z, 0-9 and _, with a letter first, "
                "as in line_pressure."
            )
    if len(names) > MOST_SIGNALS:
        raise PumpwatchError(
            f"a trace carries up to {MOST_SIGNALS} extra signals, and this has {len(names)}: "
            f"{', '.join(names)}. Leave some out; in a file, with --column {SIGNAL_PREFIX}NAME=."
        )


@dataclass(frozen=True)
class Fault:
    """A known fault that lasts from row `start` up to, but not including, row `stop`."""

    name: str
    start: int
    stop: int
    kind: str = ""
    """A variety of the fault, such as `stop`, `partial` or `decay` for `infusion`."""
    size: float = 0.0
    """Share of insulin or signal lost, grams eaten, or mg/dL of sensor error."""


@dataclass(frozen=True, eq=False)
class Trace:
    """One person's record, normally a row each 5 minutes.

    Amounts are what the pump logged since the previous row, whether or not it reached the body.
    """

    name: str
    time: NDArray[np.datetime64]
    """Wall-clock time, to the second."""
    glucose_mgdl: Floats
    """NaN is a missing reading."""
    basal_u: Floats
    bolus_u: Floats
    carbs_g: Floats
    set_change: NDArray[np.bool_]
    utc_offset_min: NDArray[np.int64] | None = None
    """Each row's distance from UTC, where known; it carries the clock through summer time."""
    faults: tuple[Fault, ...] = ()
    truth: Mapping[str, Floats] = field(default_factory=dict)
    """What a simulation knows beyond the log, such as `true_glucose_mgdl` and `delivered_u`."""
    person: str = ""
    """Traces of one person, or of copies of one base patient, share this; data is split by it."""
    insulin_unknown: NDArray[np.bool_] | None = None
    """Rows whose insulin is absent or only an estimate. No pump alarm may rest on them."""
    source: str = ""
    """The kind of export that this was read from, such as `carelink`; empty for a trace CSV."""
    new_sensor: NDArray[np.bool_] | None = None
    """Rows on which a new glucose sensor was started."""
    suspended: NDArray[np.bool_] | None = None
    """Rows on which the pump logged that delivery was suspended."""
    basal_estimated: NDArray[np.bool_] | None = None
    """Those `insulin_unknown` rows whose boluses are whole and timed, with only the basal an estimate."""
    glucose_unit: str = "mg/dL"
    """The unit that the input gave its readings in, `mg/dL` or `mmol/L`. It is only for display."""
    occlusion_alarm: NDArray[np.bool_] | None = None
    """Rows on which the pump raised an occlusion or no-delivery alarm."""
    reservoir_empty: NDArray[np.bool_] | None = None
    """Rows on which the pump reported that it had run out of insulin."""
    signals: Mapping[str, Floats] = field(default_factory=dict)
    """Up to four further measurements by name, such as `line_pressure`, in any unit. NaN is absent."""

    def __post_init__(self) -> None:
        check_signal_names(self.signals)
        for name, values in self.signals.items():
            if np.shape(values) != (len(self),):
                raise PumpwatchError(
                    f"the signal {name} has {np.size(values)} values, and the trace {len(self)} rows. "
                    "Give one for each row, with NaN where it is absent."
                )

    def __len__(self) -> int:
        return len(self.time)

    @property
    def group(self) -> str:
        return self.person or self.name

    @property
    def label(self) -> str:
        """What reports and bundles call this record: an export's file name often holds a person's name."""
        return self.group if self.source else self.name

    @property
    def days(self) -> float:
        return len(self) / ROWS_PER_DAY

    @property
    def minutes(self) -> NDArray[np.int64]:
        """Minutes since 1970, on a clock that summer time does not move if the offsets are known."""
        wall = self.time.astype("datetime64[m]").astype(np.int64)
        return wall if self.utc_offset_min is None else wall - self.utc_offset_min

    @property
    def minute_of_day(self) -> NDArray[np.int64]:
        return self.time.astype("datetime64[m]").astype(np.int64) % (24 * 60)

    def iso_time(self, row: int) -> str:
        moment: datetime = self.time[row].astype("datetime64[s]").item()
        if self.utc_offset_min is not None:
            moment = moment.replace(tzinfo=timezone(timedelta(minutes=int(self.utc_offset_min[row]))))
        return moment.isoformat()

    def rows(self, start: int, stop: int | None = None) -> "Trace":
        """Return the rows from `start` up to `stop`, with the faults cut to fit."""
        start, stop, _ = slice(start, stop).indices(len(self))
        part = slice(start, stop)
        marks: dict[str, Any] = {
            name: rows[part] for name in ALL_MARKS if (rows := getattr(self, name)) is not None
        }
        return replace(
            self,
            time=self.time[part],
            glucose_mgdl=self.glucose_mgdl[part],
            basal_u=self.basal_u[part],
            bolus_u=self.bolus_u[part],
            carbs_g=self.carbs_g[part],
            set_change=self.set_change[part],
            utc_offset_min=None if self.utc_offset_min is None else self.utc_offset_min[part],
            faults=tuple(
                replace(fault, start=max(fault.start, start) - start, stop=min(fault.stop, stop) - start)
                for fault in self.faults
                if fault.start < stop and fault.stop > start
            ),
            truth={name: column[part] for name, column in self.truth.items()},
            signals={name: column[part] for name, column in self.signals.items()},
            **marks,
        )
