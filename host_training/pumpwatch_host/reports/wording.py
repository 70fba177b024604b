"""The report's words for faults, statuses, times and amounts."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from pumpwatch_host.traces.options import MMOL
from pumpwatch_host.traces.values.glucose import MGDL_PER_MMOL


class Kind(NamedTuple):
    title: str
    group: str
    meaning: str


class Group(NamedTuple):
    """Faults that call for the same action. The shape tells them apart without colour."""

    shape: str
    hollow_shape: str
    title: str


GROUPS = {
    "infusion": Group("▲", "△", "Infusion set"),
    "sensor": Group("◆", "◇", "Sensor"),
    "meal": Group("●", "○", "Meal"),
}
KINDS = {
    "infusion": Kind("Infusion fault", "infusion", "Insulin may not be reaching the body."),
    "compression": Kind(
        "Compression low", "sensor", "Pressure on the sensor can cause this, but so can a true low."
    ),
    "spike": Kind("Sensor spike", "sensor", "One reading may be wrong."),
    "jump": Kind("Jumping signal", "sensor", "The sensor may be unreliable."),
    "amplitude_loss": Kind(
        "Fading signal", "sensor", "The sensor may read too low, but the fall may be true."
    ),
    "stuck": Kind("Stuck sensor", "sensor", "The sensor may be repeating an old value."),
    "meal": Kind("Unannounced meal", "meal", "A meal may have been eaten without enough insulin."),
}
NO_ROWS = "no_rows"
WHY_NOT_JUDGED = {
    "sensor_only": "Only the sensor was judged: the log has too little recent insulin",
    "pump_only": "Only the pump was judged: recent readings are too few or too far apart",
    "guard_only": "Only the guard ran: readings are far apart and the log has no timed insulin",
    "warming_up": "Warming up, at the start or after a gap",
    "no_reading": "No usable sensor reading",
    "no_insulin": "The log has no timed basal insulin, or no insulin for hours",
    "signal_missing": "A signal that the model reads was absent",
    "bad_time": "The time was repeated or out of order",
    NO_ROWS: "The record has a gap",
}
# strftime's names follow the locale, and the rest of the page does not.
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def glucose_number(mgdl: float, unit: str) -> str:
    return f"{mgdl / MGDL_PER_MMOL:.1f}" if unit == MMOL else f"{mgdl:.0f}"


def glucose(mgdl: float, unit: str) -> str:
    return f"{glucose_number(mgdl, unit)}\N{NO-BREAK SPACE}{unit}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(minutes: float) -> str:
    hours, rest = divmod(round(minutes), 60)
    if hours >= 48:
        parts = [f"{round(hours / 24):,} days"]
    else:
        parts = [f"{hours} h"] * (hours > 0) + [f"{rest} min"] * (rest > 0 or hours == 0)
    return " ".join(parts).replace(" ", "\N{NO-BREAK SPACE}")


def percent(share: float) -> str:
    """Never rounded to all or nothing, since a rare low or a short blind spell matters."""
    if 0 < share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def as_datetime(time: np.datetime64) -> datetime:
    moment: datetime = time.astype("datetime64[s]").item()
    return moment


def date(time: np.datetime64) -> str:
    day = as_datetime(time)
    return f"{WEEKDAYS[day.weekday()]} {day.day} {MONTHS[day.month - 1]} {day.year}"


def time_of_day(time: np.datetime64) -> str:
    return f"{as_datetime(time):%H:%M}"


def date_and_time(time: np.datetime64) -> str:
    return f"{date(time)}, {time_of_day(time)}"


def time_beside(time: np.datetime64, other: np.datetime64) -> str:
    """The time of day, with the weekday if that is not the day of `other`."""
    same_day = as_datetime(time).date() == as_datetime(other).date()
    return time_of_day(time) if same_day else f"{date(time)[:3]}\N{NO-BREAK SPACE}{time_of_day(time)}"
