"""Why an alarm rang, in words."""

from pumpwatch.alarms import guard
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.linking.alarms import USUAL_RULES
from pumpwatch_host.reports import wording

REASONS = {
    "score": "the detector's score passed its threshold",
    "lasting_high": "glucose stayed high",
    "no_delivery": "the pump logged no insulin",
    "readings_lost": "readings ended while glucose was high",
    "rise_after_bolus": "glucose went on rising after a bolus",
    "missed_meal": "glucose rose as after a meal",
    "sensor_doubt": "the readings look wrong",
    "doubted_low": "a low or falling reading may be wrong",
}


def guard_rules(bundle: Bundle, unit: str) -> dict[str, str]:
    """By reason, the guard's limits in this bundle."""
    fused = bundle.sections.get("fused")
    limits = (USUAL_RULES if fused is None or fused.format == 1 else fused).settings

    def held(mgdl: float, minutes: float) -> str:
        return f"{wording.glucose(mgdl, unit)} or more for {wording.duration(minutes)}"

    long = held(guard.LONG_HIGH_MGDL, guard.LONG_HIGH_MIN)
    high, top = (held(limits[f"guard_{tier}_mgdl"], limits[f"guard_{tier}_min"]) for tier in ("high", "top"))
    lost_for = wording.duration(guard.READINGS_LOST_MIN)
    lost_from = wording.glucose(guard.LOST_FROM_MGDL, unit)
    return {
        "lasting_high": f"glucose at {long} or {high} and not falling, or at {top}",
        "no_delivery": f"no insulin logged for {wording.duration(guard.NO_INSULIN_MIN)}",
        "readings_lost": f"no reading for {lost_for} after one of {lost_from} or more",
    }
