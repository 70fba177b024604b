"""Sets `fused`'s thresholds so that it keeps to an alarm budget on given records."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from pumpwatch.detectors.fused_networks import LOGIT_ONE
from pumpwatch_codegen.bundle import Bundle, load_bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_codegen.model import assemble
from pumpwatch_host.detectors.fused.thresholds import (
    LEAST_SHARE,
    LOWEST_THRESHOLD,
    Recording,
    allowance,
    count_episodes,
    thresholds_for,
    thresholds_of,
    unavoidable_episodes,
    with_thresholds,
)
from pumpwatch_host.detectors.fused.training import REAL_BUDGET
from pumpwatch_host.evaluation.held_out import model_for
from pumpwatch_host.learned_from import with_learned_from
from pumpwatch_host.traces import Trace
from pumpwatch_host.workers import map_in_order

log = logging.getLogger("pumpwatch")

MOST_ALARMS_A_DAY = 10
LEAST_DAYS = 7
# Records that never come near a fault say nothing of how low its threshold may go.
MOST_LOWERED = 2 * LOGIT_ONE
# With fewer alarms allowed than faults to share them, the thresholds would be chance.
LEAST_ALARMS = len(SCORED_FAULTS)


def calibrate(traces: Sequence[Trace], alarms_a_day: float, bundle: Bundle | None = None) -> Bundle:
    """Return `bundle` (None: the shipped one) with `fused` as sensitive as `alarms_a_day` on `traces` allows.

    The budget covers all faults, and is shared among those that the records let it judge. Known
    faults and their recovery count neither as alarms nor as days.
    """
    if not 0 < alarms_a_day <= MOST_ALARMS_A_DAY:
        raise PumpwatchError(
            f"a budget of {alarms_a_day:g} alarms a day is not above 0 and up to {MOST_ALARMS_A_DAY}."
        )
    bundle = bundle or load_bundle()
    assemble(bundle, "fused")
    section = bundle.sections["fused"]
    if known := sum(model_for("fused", section, trace)[1] == "held_out" for trace in traces):
        log.warning(
            "fused learned from %d of the %d records, and is quieter on them than it will be on new days. "
            "Calibrate on other records, or leave a margin in the budget.",
            *(known, len(traces)),
        )
    recordings = map_in_order(partial(Recording, section), traces, "scoring")
    days = {fault: sum(each.judged_days[fault] for each in recordings) for fault in SCORED_FAULTS}
    needed = max(LEAST_DAYS, math.ceil(LEAST_ALARMS / alarms_a_day))
    judged = [fault for fault in SCORED_FAULTS if days[fault] >= needed]
    if not judged:
        raise PumpwatchError(
            f"the records have {max(days.values()):.1f} days that can be judged, and a budget of "
            f"{alarms_a_day:g} a day needs {needed} days. Give more, or raise the budget."
        )
    if kept := [fault for fault in SCORED_FAULTS if fault not in judged]:
        log.warning(
            "The thresholds for %s stay as they were: too few days could be judged.", " and ".join(kept)
        )

    guard_a_day = 0.0
    if "infusion" in judged:
        guard_a_day = unavoidable_episodes(section, recordings, judged)["infusion"] / days["infusion"]
    budget = _share_budget(alarms_a_day, judged, guard_a_day)
    floors = {
        fault: max(value - MOST_LOWERED, LOWEST_THRESHOLD) for fault, value in thresholds_of(section).items()
    }
    thresholds = thresholds_for(section, recordings, budget, floors)
    if floored := [fault for fault in judged if thresholds[fault] == floors[fault]]:
        log.warning(
            "The thresholds for %s were lowered as far as is safe, and still raise less than their share "
            "of the budget: the records hold little that resembles those faults.",
            ", ".join(floored),
        )
    section = with_learned_from(with_thresholds(section, thresholds), traces)
    episodes = count_episodes(section, recordings)
    figures = {
        "data": "the records that it was calibrated on",
        "days": round(max(days.values()), 1),
        "alarms_a_day": {fault: round(count / max(days.values()), 4) for fault, count in episodes.items()},
    }
    if (total := sum(episodes.values()) / max(days.values())) > alarms_a_day:
        log.warning(
            "These records still raise %.2f alarms a day, which is over the budget. No threshold holds back "
            "the guard, which rings when glucose stays very high.",
            total,
        )
    origin = {**section.origin, "calibrated_to_alarms_a_day": alarms_a_day}
    return bundle.with_section("fused", replace(section, figures=figures, origin=origin))


def _share_budget(alarms_a_day: float, faults: Sequence[str], guard_a_day: float) -> dict[str, float]:
    """Share it as the shipped bundle does, but take from the others what the guard uses beyond its share."""
    whole = sum(REAL_BUDGET[fault] for fault in faults)
    budget = {fault: alarms_a_day * REAL_BUDGET[fault] / whole for fault in faults}
    infusion = budget.get("infusion", 0)
    left = alarms_a_day - allowance(infusion, guard_a_day)
    # However much the guard uses, no other fault is left with nothing.
    scale = max(left / (alarms_a_day - infusion), LEAST_SHARE)
    return {fault: rate if fault == "infusion" else scale * rate for fault, rate in budget.items()}
