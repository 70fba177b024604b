"""The Trondheim thesis's detector: charts learned from normal days, and names learned from flagged faults."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from pumpwatch.detectors import pca_spe as device
from pumpwatch.detectors.report import OUT_ALARM
from pumpwatch_codegen.detectors import pca_spe as codegen
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.section import Section, malformed
from pumpwatch_host.detection import FAULT_BITS
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.detectors.alarm_budget import (
    HELD_OUT_WITH_FAULTS,
    halve_by_person,
    judged_days,
    noting_records,
    rate_figures,
    usable_records,
    with_faults,
)
from pumpwatch_host.detectors.pca_spe.charts import (
    Chart,
    cut_windows,
    high_chart,
    learn_chart,
    linear_discriminant,
    low_chart,
    shape_chart,
    smallest_limit,
)
from pumpwatch_host.engine import run_stage
from pumpwatch_host.scoring.events import REVEAL_ROWS, episode_starts, summarise, tally
from pumpwatch_host.scoring.splits import person_folds
from pumpwatch_host.settings import (
    from_table,
    list_of,
    number,
    validate,
    whole,
)
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.traces.trace import ROWS_PER_DAY, STEP_MIN, Trace

FIT_DAYS = 15
LEAST_READ_DAYS = 10
TEST_FOLDS = 3
NAMEABLE = ("infusion", "compression", "spike", "jump", "amplitude_loss")
FAULT_EVERY_DAYS = 3
LIMIT_FACTORS = np.geomspace(16, 1 / 16, 281)


@dataclass(frozen=True)
class Settings:
    charts: Annotated[tuple[Chart, ...], list_of(Chart, "charts")] = (
        Chart("none", "m1", 3, 2, 1.0, 0.999, margin=6),
        Chart("spe", "m2", 6, 2, 0.9, 0.999, margin=1.1),
        shape_chart(12, 2, 0.999, margin=2),
        low_chart(24, 0.99, margin=1, floor_mgdl=42),
        high_chart(3, 0.99, margin=0.9),
    )
    """The margins suit real sensors, which step far more than simulated ones."""
    cohort: Cohort = Cohort(people=60, days=15, therapy="mixed")  # noqa: RUF009
    """A third of these people are held out. Fault names are learned from its faults, or the usual ones."""
    alarms_a_day: Annotated[float, number(0, 24)] = 0.4
    """On real records, each chart's limits are scaled to an equal share of this. 0 leaves them."""
    quiet_min: Annotated[int, whole(STEP_MIN, 1440)] = 120
    """An episode ends after this long without a faulty window."""

    def __post_init__(self) -> None:
        validate(self, "pca_spe")
        if not 1 <= len(self.charts) <= device.MAX_CHARTS:
            raise PumpwatchError(
                f"pca_spe: there are {len(self.charts)} charts. Give from 1 to {device.MAX_CHARTS}."
            )


def learn_charts(settings: Settings, traces: Sequence[Trace]) -> Section:
    """Charts that flag windows, and call every fault a jump until they are given names."""
    values: dict[str, Any] = {
        "method": {"charts": list(map(asdict, settings.charts)), "alarms_a_day": settings.alarms_a_day},
        "charts": len(settings.charts),
        "threshold": device.SCORE_AT_LIMIT,
        "quiet_ticks": settings.quiet_min // STEP_MIN,
    }
    arrays: dict[str, NDArray[Any]] = {"fault_bits": np.array([FAULT_BITS["jump"]], np.int32)}
    for index, chart in enumerate(settings.charts):
        values[f"chart{index}_components"] = chart.components
        values[f"chart{index}_fault_limit"] = round(chart.fault_limit * device.PROBABILITY_ONE)
        learned = learn_chart(chart, traces)
        learned["fault_weights"] = np.zeros((1, 1 + len(codegen.FEATURES)))
        arrays |= {f"chart{index}_{name}": array for name, array in learned.items()}
    return Section(values, arrays)


def learn_names(section: Section, faulty: Sequence[Trace], windows_a_fault: int = 1) -> Section:
    """Give each chart a discriminant among the faults, from the windows that it flags in `faulty`.

    The name matters as the alarm is raised, so only a fault's first flagged windows are examples.
    """
    stage = codegen.stage(section)
    reports = [run_stage(stage, trace, is_detector=True) for trace in faulty]
    known = [name for name in NAMEABLE if any(_has(trace, name) for trace in faulty)]
    if not known:
        raise PumpwatchError(
            f"pca_spe has no faults to learn names from. Give some of: {', '.join(NAMEABLE)}."
        )
    arrays = {**section.arrays, "fault_bits": np.array([FAULT_BITS[name] for name in known], np.int32)}
    for index in range(section.integer("charts")):
        examples, labels = [], []
        for trace, words in zip(faulty, reports, strict=True):
            is_flagged = words[:, device.OUT_CHART_SCORE + index] > section.integer("threshold")
            names = _first_flagged(trace, is_flagged, windows_a_fault)
            windows = cut_windows(trace, len(arrays[f"chart{index}_mean"]))
            taken = np.isin(windows.last_rows, list(names))
            examples.append(windows.features[taken])
            labels += [known.index(names[row]) for row in windows.last_rows[taken]]
        weights = linear_discriminant(np.vstack(examples), np.array(labels, np.int64), len(known))
        arrays[f"chart{index}_fault_weights"] = weights
    return replace(section, arrays=arrays)


def with_names_of(section: Section, named: Section) -> Section:
    """Borrow the names of a section with the same charts: one person has too few faults to learn them."""
    names = {
        key: array for key, array in named.arrays.items() if key.endswith(("fault_weights", "fault_bits"))
    }
    return replace(section, arrays={**section.arrays, **names})


def scale_to_budget(section: Section, traces: Sequence[Trace], alarms_a_day: float) -> Section:
    """Lower each chart's limits from the top, until one more step would exceed its share of the budget."""
    if alarms_a_day == 0 or not traces:
        return section
    stage, charts = codegen.stage(section), section.integer("charts")
    reports = [run_stage(stage, trace, is_detector=True) for trace in traces]
    allowed = alarms_a_day / charts * sum(map(judged_days, reports))
    quiet_rows = section.integer("quiet_ticks")
    arrays = dict(section.arrays)
    for index in range(charts):
        scores = [each[:, device.OUT_CHART_SCORE + index] / device.SCORE_AT_LIMIT for each in reports]
        factor = LIMIT_FACTORS[0]
        # Not by bisection: under a very low limit, the whole record is one episode.
        for lower in LIMIT_FACTORS[1:]:
            if sum(len(episode_starts(score > lower, quiet_rows)) for score in scores) > allowed:
                break
            factor = lower
        least = smallest_limit(arrays[f"chart{index}_scale"])
        arrays[f"chart{index}_limits"] = np.maximum(factor * arrays[f"chart{index}_limits"], least)
    return replace(section, arrays=arrays)


def train(settings: Settings, context: TrainingContext) -> Section:
    cohort = replace(settings.cohort, seed=(settings.cohort.seed + context.seed) % 2**64, faults=())
    people = simulate(cohort)
    used, held_out = person_folds(people, TEST_FOLDS, context.seed)[0]
    plans = settings.cohort.faults or [FaultPlan(name, every_days=FAULT_EVERY_DAYS) for name in NAMEABLE]
    faulty = [simulate(replace(cohort, faults=(plan,))) for plan in plans]
    charts = learn_charts(settings, [people[at] for at in used])
    records = usable_records("pca_spe", codegen.stage(charts), context.records)

    def adapted_to(real: Sequence[Trace]) -> Section:
        examples = [traces[at] for traces in faulty for at in used] + with_faults(real, plans, context.seed)
        return learn_names(scale_to_budget(charts, real, settings.alarms_a_day), examples)

    section = adapted_to(records)
    figures = rate_figures(
        codegen.stage(section), [people[at] for at in held_out], "simulated, people held out"
    )
    figures |= _fault_figures(section, [traces[at] for traces in faulty for at in held_out])
    half, other_half = halve_by_person(records, context.seed)
    if other_half:
        tested = adapted_to(half)
        figures["records"] = rate_figures(codegen.stage(tested), other_half, HELD_OUT_WITH_FAULTS)
        figures["records"] |= _fault_figures(tested, with_faults(other_half, plans, context.seed))
    return noting_records(replace(section, figures=figures), records)


def fit(section: Section, trace: Trace, seed: int) -> Section:
    """The same charts, learned from one person's record. Nothing in it is random."""
    settings = _settings_of(section)
    if np.isfinite(trace.glucose_mgdl).sum() < LEAST_READ_DAYS * ROWS_PER_DAY or trace.days < FIT_DAYS:
        raise PumpwatchError(
            f"pca_spe needs {FIT_DAYS} days, {LEAST_READ_DAYS} of them with readings, and the record has "
            f"{trace.days:.1f}. Give a longer one."
        )
    personal = with_names_of(learn_charts(settings, [trace]), section)
    personal = scale_to_budget(personal, [trace], settings.alarms_a_day)
    figures = rate_figures(codegen.stage(personal), [trace], "the record that it was fitted to")
    return replace(personal, figures=figures)


def _settings_of(section: Section) -> Settings:
    method = section.settings.get("method")
    if not isinstance(method, Mapping) or not isinstance(method.get("charts"), list):
        raise malformed("pca_spe does not say how its charts were made")
    try:
        charts = tuple(from_table(Chart, table, "chart") for table in method["charts"])
        quiet_min = section.integer("quiet_ticks") * STEP_MIN
        return Settings(charts, alarms_a_day=method.get("alarms_a_day", -1), quiet_min=quiet_min)
    except PumpwatchError as error:
        raise malformed(f"pca_spe's method cannot be read ({error})") from error


def _has(trace: Trace, name: str) -> bool:
    return any(fault.name == name for fault in trace.faults)


def _first_flagged(trace: Trace, is_flagged: NDArray[np.bool_], count: int) -> dict[int, str]:
    names: dict[int, str] = {}
    for fault in trace.faults:
        if fault.name in NAMEABLE:
            rows = np.flatnonzero(is_flagged[fault.start : fault.stop + REVEAL_ROWS.get(fault.name, 0)])
            names |= dict.fromkeys((fault.start + rows[:count]).tolist(), fault.name)
    return names


def _fault_figures(section: Section, traces: Sequence[Trace]) -> dict[str, Any]:
    """By fault: alarms with the right name, and the recall of an alarm of any name."""
    stage = codegen.stage(section)
    alarms = [run_stage(stage, trace, is_detector=True)[:, OUT_ALARM] for trace in traces]
    figures: dict[str, Any] = {}
    for name in NAMEABLE:
        cases = [pair for pair in zip(traces, alarms, strict=True) if _has(pair[0], name)]
        if cases:
            named = summarise(
                tally(trace, np.flatnonzero(bits & FAULT_BITS[name]), name) for trace, bits in cases
            )
            noticed = summarise(tally(trace, np.flatnonzero(bits), name) for trace, bits in cases)
            figures[name] = asdict(named) | {"recall_under_any_name": noticed.recall}
    return figures
