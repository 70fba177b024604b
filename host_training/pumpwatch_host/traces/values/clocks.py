"""Time zones, as `Steps` of minutes ahead of UTC."""

import re
import zoneinfo
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.traces.trace import Floats
from pumpwatch_host.traces.values.steps import DAY_S, HOUR_S, MINUTE_S, Steps

UTC_CLOCK = Steps.of([-np.inf], [0])
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIXED = re.compile(r"(?:utc|gmt)?([+-])([01]?\d)(?::?([0-5]\d))?")
_CHANGES_EVERY_S = 15 * MINUTE_S


@cache
def find_zone(name: str) -> tzinfo | None:
    """Look a zone up in any letter case, since Loop writes `ETC/GMT-1`."""
    name = name.strip().lower()
    if fixed := _FIXED.fullmatch(name):
        sign, hours, minutes = fixed.groups("0")
        return timezone(timedelta(hours=int(sign + hours), minutes=int(sign + minutes)))
    key = _zone_keys().get(name)
    return zoneinfo.ZoneInfo(key) if key else None


@cache
def _zone_keys() -> dict[str, str]:
    return {key.lower(): key for key in zoneinfo.available_timezones() - {"localtime"}}


def zone_clock(zone: tzinfo, first_s: float, last_s: float) -> Steps:
    """Return the zone's clock for two days either side of the period."""

    def offset_min(time_s: int) -> float:
        return (
            (_EPOCH + timedelta(seconds=time_s)).astimezone(zone).utcoffset() or timedelta()
        ).total_seconds() // MINUTE_S

    days_s = range((int(first_s // DAY_S) - 2) * DAY_S, int(last_s) + 3 * DAY_S, DAY_S)
    edges_s, offsets = [-np.inf], [offset_min(days_s[0])]
    for day_s in days_s:
        if (offset := offset_min(day_s)) != offsets[-1]:
            moments_s = range(day_s - DAY_S, day_s + 1, _CHANGES_EVERY_S)
            edges_s.append(next(moment_s for moment_s in moments_s if offset_min(moment_s) == offset))
            offsets.append(offset)
    return Steps.of(edges_s, offsets)


def named_clock(name: str | None, times_s: Floats) -> Steps | None:
    zone = find_zone(name) if name else None
    if zone is None:
        return None
    return zone_clock(zone, times_s.min(), times_s.max()) if len(times_s) else UTC_CLOCK


def observed_clock(times_s: Floats, offsets_min: Floats) -> Steps | None:
    """Return the clock that the records' own offsets show, if any has one."""
    stated = np.abs(offsets_min) < DAY_S / MINUTE_S
    if not stated.any():
        return None
    seen = Steps.of(times_s[stated], offsets_min[stated].round())
    changes = np.flatnonzero(np.diff(seen.values)) + 1
    return Steps.of([-np.inf, *seen.edges_s[changes]], [seen.values[0], *seen.values[changes]])


def in_skipped_hour(wall_s: Floats, clock: Steps) -> NDArray[np.bool_]:
    """Mark the times that no clock showed, since it was put forward past them."""
    skipped = np.zeros(len(wall_s), np.bool_)
    ahead_s = clock.values * MINUTE_S
    for edge_s, before_s, after_s in zip(clock.edges_s[1:], ahead_s[:-1], ahead_s[1:], strict=True):
        skipped |= (wall_s >= edge_s + before_s) & (wall_s < edge_s + after_s)
    return skipped


def is_repeated_somewhere(wall_s: float) -> bool:
    """Tell whether the clocks of any time zone showed this time twice."""
    wall = _EPOCH + timedelta(seconds=wall_s)
    for key in _zone_keys().values():
        first, second = (
            wall.replace(tzinfo=zoneinfo.ZoneInfo(key), fold=fold).utcoffset() for fold in (0, 1)
        )
        if first is not None and second is not None and first > second:
            return True
    return False


def wall_to_utc(wall_s: Floats, clock: Steps) -> Floats:
    """Convert times in file order. In the hour that occurs twice, the order tells which pass a row is in."""
    newest_first = np.sign(np.diff(wall_s)).sum() < 0
    wall_s = wall_s[::-1] if newest_first else wall_s
    ahead_s = clock.values * MINUTE_S
    # On the wall, a change takes hold once both the old and the new clock have passed it.
    takes_hold_s = clock.edges_s[1:] + np.maximum(ahead_s[:-1], ahead_s[1:])
    utc_s = wall_s - ahead_s[np.searchsorted(takes_hold_s, wall_s, "right")]
    for end_s, back_s in zip(takes_hold_s, ahead_s[:-1] - ahead_s[1:], strict=True):
        rows = np.flatnonzero((wall_s >= end_s - back_s) & (wall_s < end_s))
        turns = np.flatnonzero(np.diff(wall_s[rows]) < -HOUR_S / 6)
        if len(turns):
            utc_s[rows[turns[0] + 1 :]] += back_s
    return utc_s[::-1] if newest_first else utc_s


def local_s(times_s: Floats, clock: Steps | None) -> Floats:
    return times_s + clock.at(times_s) * MINUTE_S if clock else times_s


def day_bounds_s(stamps_s: Floats, clock: Steps | None) -> list[tuple[float, float]]:
    """Return the period that a daily total with each stamp covers.

    The last may be stamped during its day, when the export was made.
    """
    wall_s = local_s(stamps_s, clock)
    midnights_s = wall_s // DAY_S * DAY_S
    starts_s, ends_s = (wall_to_utc(midnights_s + ahead_s, clock or UTC_CLOCK) for ahead_s in (0, DAY_S))
    is_partial = ((wall_s + HOUR_S / 6) % DAY_S > HOUR_S / 6) & (stamps_s == stamps_s.max(initial=-np.inf))
    is_partial &= len(wall_s) == 1 or len(np.unique(wall_s % DAY_S)) > 1
    return list(zip(starts_s.tolist(), np.where(is_partial, stamps_s, ends_s).tolist(), strict=True))
