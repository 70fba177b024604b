"""The stages that compute features, and how the models of a build come to share one history."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pumpwatch.features import (
    active_doses,
    columns,
    dose_windows,
    habits,
    named,
    signal_windows,
    summary,
    time_of_day,
)
from pumpwatch.features.history import HISTORY_TICKS, SERIES_COUNT
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.features.catalogue import Feature, InDoses, InHistory, InSignal, feature
from pumpwatch_codegen.features.network_table import network_table
from pumpwatch_codegen.linking.alarms import QUALITY_STAGE, SETTINGS_STAGE
from pumpwatch_codegen.linking.stage import Released, Stage, pack_params
from pumpwatch_codegen.section import Section

DOSES_STAGE = Stage(dose_windows.step, state={"doses": dose_windows.KINDS * dose_windows.KEPT_TICKS})
HISTORY_STATE = {
    "state": habits.STATE_WORDS,
    "history": SERIES_COUNT * HISTORY_TICKS,
    "statistics": active_doses.STATISTIC_COUNT,
    "learned": habits.LEARNED_LENGTH,
}
NAMED_STAGE = Stage(named.step, state=HISTORY_STATE)
FORMAT_2_WORDS = {"out": 137, "state": 21, "history": 512, "statistics": 60, "learned": 150}


@dataclass(frozen=True, eq=False)
class ColumnsStage(Stage):
    names: tuple[str, ...] = ()


def features_stage(section: Section) -> Stage:
    """The history with the inputs of `fused`'s networks."""
    table = network_table(section, FORMAT_2_WORDS["statistics"])
    history = Stage(
        summary.step,
        inputs={"settings": SETTINGS_STAGE},
        tables={"table": table},
        state=HISTORY_STATE | {"clock": time_of_day.CLOCK_WORDS},
        released=Released(FORMAT_2_WORDS, [table.astype("<u2").tobytes()]),
    )
    return _giving(history, [])


def columns_stage(names: Sequence[str]) -> Stage:
    """A stage whose `out` is that of `features/columns.py`, with these features in this order."""
    if len(names) == 0:
        raise PumpwatchError("no feature is chosen. `pumpwatch features --list` shows them all.")
    values = _history_values(names)
    return _columns(tuple(names), _giving(NAMED_STAGE, values), values)


def with_one_history(stages: Mapping[str, Stage]) -> dict[str, Stage]:
    """The same stages over one history, which gives all that any of them takes from its own."""
    everything = [earlier for stage in stages.values() for earlier in _with_inputs(stage)]
    values = _history_values(
        [name for each in everything if isinstance(each, ColumnsStage) for name in each.names]
    )
    history = _giving(next((each for each in everything if each.step is summary.step), NAMED_STAGE), values)

    def rebound(stage: Stage) -> Stage:
        if isinstance(stage, ColumnsStage):
            return _columns(stage.names, history, values)
        if stage.step is summary.step:
            return history
        inputs = {key: rebound(earlier) for key, earlier in stage.inputs.items()}
        return stage if inputs == stage.inputs else replace(stage, inputs=inputs)

    return {name: rebound(stage) for name, stage in stages.items()}


def _with_inputs(stage: Stage) -> Iterator[Stage]:
    yield stage
    for earlier in stage.inputs.values():
        yield from _with_inputs(earlier)


def _history_values(names: Sequence[str]) -> list[InHistory]:
    return sorted({value for name in names if isinstance(value := feature(name).value, InHistory)})


def _giving(history: Stage, values: Sequence[InHistory]) -> Stage:
    table = [len(values), *(number for value in values for number in value)]
    return replace(
        history,
        tables={**history.tables, "named": table},
        extra_out_words=len(values),
    )


def _columns(names: tuple[str, ...], history: Stage, values: Sequence[InHistory]) -> ColumnsStage:
    chosen = [feature(name) for name in names]
    signals = tuple(sorted({each.value.signal for each in chosen if isinstance(each.value, InSignal)}))

    def place(value: InHistory | InDoses | InSignal) -> tuple[int, int]:
        if isinstance(value, InHistory):
            return columns.FROM_HISTORY, history.module.OUT_NAMED + values.index(value)
        if isinstance(value, InDoses):
            return columns.FROM_DOSES, value.word
        first = signal_windows.OUT_FIGURE + signals.index(value.signal) * signal_windows.FIGURES
        return columns.FROM_SIGNALS, first + value.figure

    rows = [[*place(each.value), each.times, each.per, each.plus, each.low, each.high] for each in chosen]
    params = pack_params(
        columns,
        needs=int(np.bitwise_or.reduce([each.needs for each in chosen])),
        warm_ticks=max(each.window_ticks for each in chosen),
        columns=len(chosen),
    )
    # A stage that no column reads is left out of the build, and one that is there anyway takes its place.
    has_doses = any(isinstance(each.value, InDoses) for each in chosen)
    return ColumnsStage(
        columns.step,
        inputs={
            "quality": QUALITY_STAGE,
            "history": history,
            "doses": DOSES_STAGE if has_doses else QUALITY_STAGE,
            "signals": _signals_stage(signals, chosen) if signals else QUALITY_STAGE,
        },
        tables={"params": params, "rows": rows},
        state={"state": columns.STATE_WORDS},
        extra_out_words=len(names),
        names=names,
    )


def _signals_stage(signals: tuple[str, ...], chosen: Sequence[Feature]) -> Stage:
    warm_ticks = max(each.window_ticks for each in chosen if isinstance(each.value, InSignal))
    return Stage(
        signal_windows.step,
        tables={"params": pack_params(signal_windows, signals=len(signals), warm_ticks=warm_ticks)},
        state={"state": len(signals) * signal_windows.SIGNAL_WORDS},
        extra_out_words=len(signals) * signal_windows.FIGURES,
        signals=signals,
    )
