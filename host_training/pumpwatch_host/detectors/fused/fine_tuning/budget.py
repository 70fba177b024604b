"""Finds how readily a forest may ring, and how far the networks' threshold must rise to pay for it."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from pumpwatch.detectors.evidence import LOGIT_ONE
from pumpwatch.detectors.tuned_trees import OUT_MEAN
from pumpwatch_codegen.detectors.fused import features_stage, thresholds_stage
from pumpwatch_codegen.detectors.tuned_trees import with_tuned_trees
from pumpwatch_codegen.model import assemble_sections
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.fused.fine_tuning.forests import with_forest
from pumpwatch_host.detectors.fused.training import REAL_BUDGET
from pumpwatch_host.engine import Words, run_stage
from pumpwatch_host.evaluation.evaluate import tally_fault
from pumpwatch_host.evaluation.reruns import alarms_of_each
from pumpwatch_host.scoring.events import Tally, faulty_rows
from pumpwatch_host.traces.trace import ROWS_PER_DAY, Trace
from pumpwatch_host.workers import map_in_order

# The levels that are tried: those that these shares of normal days pass, and some above any normal day.
SHARES_OF_DAYS = np.array([0, 0.002, 0.004, 0.007, 0.011, 0.017, 0.025, 0.04, 0.06])
ABOVE_ALL_DAYS = LOGIT_ONE * np.array([0.3, 0.7, 1.2, 1.8, 2.5, 3.3, 30])
# No further, or the kinds of failure that the networks know would be missed.
RISES = (0, 3 * LOGIT_ONE // 16, 3 * LOGIT_ONE // 8)
# Records that stay under a fault's budget may use up this much more of it.
SPARE_SHARE = 0.1
# In recall of the labels: for each unit of log-odds by which the threshold rises, and for the whole budget.
RISE_COST = 0.25
ALARM_COST = 0.2
# Some person yet to come is more like the fault than any in the records. So a level that is one unit of
# log-odds higher is worth a sixth of the gain.
CAUTION = 1.2


class Setting(NamedTuple):
    level: int
    """The trees ring above it."""
    raised: int


class Trial(NamedTuple):
    """A record, with a model and a forest that have not learned from its person."""

    record: Trace
    section: Section
    forest: Section


class Outcomes(NamedTuple):
    before: Tally
    after: dict[Setting, Tally]


def try_settings(fault: str, trials: Sequence[Trial]) -> list[Outcomes]:
    """For each record, what the device code does."""
    peaks = np.concatenate(map_in_order(_daily_peaks, trials, f"{fault} scores"))
    levels = np.unique(np.rint([*np.quantile(peaks, 1 - SHARES_OF_DAYS), *(peaks.max() + ABOVE_ALL_DAYS)]))
    settings = [Setting(int(level), raised) for level, raised in product(levels, RISES)]
    return map_in_order(partial(_try, fault, settings), trials, f"{fault} thresholds")


def best_setting(fault: str, outcomes: Sequence[Outcomes]) -> Setting:
    """The one that gains most, of those that raise no more false alarms than the base did."""
    labels = max(sum(each.before.faults for each in outcomes), 1)
    caught = sum(len(each.before.delays_min) for each in outcomes)
    before = sum(each.before.false_alarms for each in outcomes)
    budget = REAL_BUDGET[fault] * sum(each.before.days for each in outcomes)
    spare = np.clip(budget - before, 0, SPARE_SHARE * budget)

    def merit(setting: Setting) -> tuple[float, float]:
        tallies = [each.after[setting] for each in outcomes]
        gain = (sum(len(each.delays_min) for each in tallies) - caught) / labels
        added = max(sum(each.false_alarms for each in tallies) - before, 0)
        cost = RISE_COST * setting.raised / LOGIT_ONE + ALARM_COST * added / max(before, budget, 1)
        return min(spare - added, 0), (gain - cost) * CAUTION ** (setting.level / LOGIT_ONE)

    return max(outcomes[0].after, key=merit)


def _daily_peaks(trial: Trial) -> Words:
    section = with_forest(trial.section, trial.forest.with_settings(level=0, raised=0))
    stage = with_tuned_trees(thresholds_stage(section), features_stage(section), section)
    means = run_stage(stage, trial.record)[:, OUT_MEAN]
    normal = np.where(faulty_rows(trial.record), means.min(), means)
    return np.maximum.reduceat(normal, range(0, len(normal), ROWS_PER_DAY))


def _try(fault: str, settings: Sequence[Setting], trial: Trial) -> Outcomes:
    tuned = [with_forest(trial.section, trial.forest.with_settings(**each._asdict())) for each in settings]
    models = [assemble_sections({"fused": section}) for section in (*tuned, trial.section)]
    *after, before = (tally_fault(trial.record, each, fault) for each in alarms_of_each(models, trial.record))
    return Outcomes(before, dict(zip(settings, after, strict=True)))
