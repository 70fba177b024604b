"""Turns lives into windows of samples to learn from.

An alarm needs only one sample of a fault to stand out, and a false alarm only one sample of a quiet stretch.
So the unit of learning is a window of samples, judged by its highest score.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from pumpwatch.alarms.guard import OUT_HOLDS
from pumpwatch.inputs.quality import OUT_PUMP_READY, OUT_SENSOR_READY
from pumpwatch_codegen.faults import PUMP_FAULTS, SCORED_FAULTS
from pumpwatch_codegen.features import features_stage
from pumpwatch_codegen.linking.alarms import QUALITY_STAGE, USUAL_RULES, guard_stage
from pumpwatch_codegen.model import Model
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.fused.features import INPUTS, feature_table
from pumpwatch_host.detectors.fused.people import Life
from pumpwatch_host.engine import Words, to_samples
from pumpwatch_host.scoring.branches import fault_branch, run_branches
from pumpwatch_host.scoring.events import REVEAL_ROWS, faulty_rows
from pumpwatch_host.traces.trace import ROWS_PER_HOUR, Fault, Trace

HEADS = {"pump": PUMP_FAULTS, "sensor": SCORED_FAULTS[len(PUMP_FAULTS) :]}
READY = {"pump": OUT_PUMP_READY, "sensor": OUT_SENSOR_READY}
WINDOW_ROWS = {"pump": 8, "sensor": 12}
QUIET_STRIDE = {"pump": 3, "sensor": 1}
# How long a fault leaves its mark on the record.
AFTERMATH_ROWS = {"infusion": 0, "meal": 12, "compression": 36, "spike": 36, "jump": 24, "amplitude_loss": 0}
NEAR_GUARD_ROWS = 3 * ROWS_PER_HOUR
QUIET = "quiet"
LABELLED = "labelled "
SHALLOW = "shallow compression"
SHALLOWEST_DEEP_MGDL = 45
LOW_MGDL = 70

Kind = tuple[str, str]
"""What the window holds (`QUIET`, a `label`, or `LABELLED` and a name), and `whole`, `early` or `around`."""
Windows = dict[Kind, NDArray[np.int8]]
"""By kind, the features as windows x rows x inputs."""


@cache
def features_model() -> Model:
    features = features_stage(Section(arrays={"feature_table": feature_table()}))
    return Model({}, [QUALITY_STAGE, features, guard_stage(USUAL_RULES)])


def network_inputs(network: str, outputs: Words) -> tuple[NDArray[np.int8], NDArray[np.bool_]]:
    """From the outputs of `features_model`: the network's inputs, and whether the device would run it."""
    regions = features_model().regions
    features = outputs[:, regions["summary", "out"].span][:, INPUTS[network]]
    return features.astype(np.int8), outputs[:, regions["quality", "out"].start + READY[network]] == 1


def near_guard(model: Model, outputs: Words) -> NDArray[np.bool_]:
    """An alarm here is not false: it joins the guard's episode, and the set may well have failed."""
    holds = outputs[:, model.regions["guard", "out"].start + OUT_HOLDS]
    return np.asarray(maximum_filter1d(holds, 2 * NEAR_GUARD_ROWS + 1) > 0)


def label(fault: Fault, trace: Trace) -> str | None:
    """The fault's name, or its kind where that is learned apart; None for one that is not worth an alarm."""
    if fault.name == "compression" and fault.size < SHALLOWEST_DEEP_MGDL:
        return SHALLOW if (trace.glucose_mgdl[fault.start : fault.stop] < LOW_MGDL).any() else None
    return fault.kind if fault.kind in ("partial", "fast") else fault.name


def _stretches(name: str, fault: Fault, size: int) -> Iterator[tuple[str, int, int]]:
    """Counted from the fault's start: where the alarm must come, had better come, and no other name may."""
    length = fault.stop - fault.start + REVEAL_ROWS.get(fault.name, 0)
    hour = ROWS_PER_HOUR
    slow_to_show = ((length // 3, length), (length // 3, length * 3 // 4))
    spans = {
        "infusion": ((3 * hour, 6 * hour), (2 * hour, 4 * hour)),
        "partial": ((4 * hour, length), (3 * hour, 8 * hour)),
        "fast": ((2 * hour, 4 * hour), (hour, 3 * hour)),
        # A label's start is often a guess, so only shares of its length can be trusted.
        LABELLED + "infusion": slow_to_show,
        "meal": ((2, 20), (1, 8)),
        "compression": ((0, length), (0, (length + 2) // 2)),
        "spike": ((length - 1, length), (length - 1, length)),
        "jump": ((0, min(2 * hour, length)), (0, min(10, length))),
        "amplitude_loss": slow_to_show,
    }
    whole, early = spans.get(name) or spans[fault.name]
    yield "whole", *whole
    yield "early", *early
    end, width = length + AFTERMATH_ROWS[fault.name], 3 * size if length > 4 * hour else size
    for begin in range(0, end, width):
        yield "around", begin, min(begin + width, end)


def faults_seen(model: Model, life: Life) -> Iterator[tuple[str, Fault | None, Words]]:
    """Each fault's label and the outputs from its start on. Last comes the untouched life, as `QUIET`."""
    injected, branches = [], []
    for trace in life.faulty:
        samples = to_samples(trace)
        for fault in trace.faults:
            if fault not in life.untouched.faults and (name := label(fault, trace)):
                injected.append((name, fault))
                branches.append(fault_branch(samples, fault, AFTERMATH_ROWS[fault.name] + 1))
    for index, outputs in run_branches(model, to_samples(life.untouched), branches):
        if index >= 0:
            name, fault = injected[index]
            yield name, fault, outputs[fault.start - branches[index][0] :]
        elif life.labelled:
            yield from ((LABELLED + fault.name, fault, outputs[fault.start :]) for fault in life.labelled)
        else:
            yield QUIET, None, outputs


def make_windows(network: str, life: Life) -> Windows:
    size = WINDOW_ROWS[network]
    windows = defaultdict(list)
    for name, fault, outputs in faults_seen(features_model(), life):
        features, ready = network_inputs(network, outputs)
        if fault is None:
            stride = QUIET_STRIDE[network] if ready.mean() > 0.4 else 1  # 1 for 15-minute readings
            is_quiet = ready & ~faulty_rows(life.untouched)
            if network == "pump":
                is_quiet &= ~near_guard(features_model(), outputs)
            quiet = features[is_quiet][::stride]
            windows[QUIET, "around"] = list(
                quiet[: len(quiet) // size * size].reshape(-1, size, quiet.shape[1])
            )
            continue
        for part, start, stop in _stretches(name, fault, size):
            judged = start + np.flatnonzero(ready[start:stop])
            if len(judged):
                windows[name, part].append(
                    features[judged[(np.arange(size) * (len(judged) - 1)) // (size - 1)]]
                )
    return {kind: np.array(each) for kind, each in windows.items() if each}
