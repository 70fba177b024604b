"""How much each kind of mistake counts when `fused` learns, against a missed fault's 1."""

from collections.abc import Mapping
from typing import NamedTuple

from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_host.detectors.fused.windows import HEADS, LABELLED, QUIET, SHALLOW, Kind

# By label: the alarm that it should raise, and what a miss costs.
MISSED = {prefix + fault: (fault, 1.0) for fault in SCORED_FAULTS for prefix in ("", LABELLED)} | {
    "partial": ("infusion", 0.3),
    "fast": ("infusion", 0.5),
    SHALLOW: ("compression", 0.25),
}
LATE = {"infusion": 0.9, "meal": 0.5, "compression": 0.15, "spike": 0, "jump": 0.3, "amplitude_loss": 0.3}
WRONG_NAME = 0.15
# By fault and wrong name. A sudden fall should be `compression` first, and `jump` once it recurs.
CONFUSIONS = {
    ("jump", "compression"): 0.01,
    ("compression", "jump"): 0.8,
    ("spike", "jump"): 1.0,
    ("spike", "compression"): 0.5,
    ("infusion", "meal"): 0.05,
}
FALSE_ALARM = {"infusion": 16, "meal": 12, "compression": 16, "spike": 32, "jump": 20, "amplitude_loss": 50}


class Source(NamedTuple):
    """One kind of people: how much they count for each fault, and their share of a step."""

    weights: Mapping[str, float]
    windows: float


SOURCES = {
    # Real records hold unlogged meals that no label marks, so they say less about `meal`.
    "real": Source(dict.fromkeys(SCORED_FAULTS, 1.0) | {"meal": 0.3}, 1),
    # Their insulin log is made up, and says nothing of meals.
    "sensor-only": Source(dict.fromkeys(SCORED_FAULTS, 1.0) | {"infusion": 0.5, "meal": 0}, 0.75),
    # Simulated people never run out, but their sensors are too tame.
    "simulated": Source(dict.fromkeys(SCORED_FAULTS, 0.2) | {"infusion": 1.0, "meal": 0.6}, 0.75),
}
WINDOWS_A_STEP = {"whole": 16, "early": 12, "around": 5}
QUIET_WINDOWS_A_STEP = 64


def windows_a_step(source: str, kind: Kind) -> int:
    name, part = kind
    count = QUIET_WINDOWS_A_STEP if name == QUIET else WINDOWS_A_STEP[part] * MISSED[name][1] ** 0.5
    return max(round(count * SOURCES[source].windows), 1)


def loss_weights(network: str, source: str, kind: Kind) -> list[float]:
    """A weight for each of the network's outputs."""

    def weight(head: str) -> float:
        name, part = kind
        if name == QUIET:
            return FALSE_ALARM[head]
        fault, cost = MISSED[name]
        if part == "around":
            return (head != fault) * cost * CONFUSIONS.get((fault, head), WRONG_NAME)
        return (head == fault) * cost * (LATE[fault] if part == "early" else 1)

    return [weight(head) * SOURCES[source].weights[head] for head in HEADS[network]]
