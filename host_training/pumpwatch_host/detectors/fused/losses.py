"""How much each kind of mistake counts when `fused` learns, against a missed fault's 1."""

from collections.abc import Mapping
from typing import NamedTuple

from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_host.detectors.fused.bags import HEADS, QUIET, Kind

LATE = {"infusion": 0.25, "meal": 0.5, "compression": 0.15, "spike": 0, "jump": 0.3, "amplitude_loss": 0.3}
WRONG_NAME = 0.2
# By fault and wrong name. A sudden fall should be `compression` first, and `jump` once it recurs.
CONFUSIONS = {("jump", "compression"): 0.01, ("compression", "jump"): 0.3, ("meal", "infusion"): 0.4}
FALSE_ALARM = {"infusion": 16, "meal": 12, "compression": 10, "spike": 20, "jump": 12, "amplitude_loss": 30}


class Emphasis(NamedTuple):
    """For one source of people, by the name that a network's head gives."""

    overall: Mapping[str, float]
    false_alarm: Mapping[str, float]


# Real records hold unlogged meals that no label marks, so they say less about `meal`.
REAL = Emphasis(dict.fromkeys(SCORED_FAULTS, 1.0) | {"meal": 0.2}, FALSE_ALARM)
# A few real people are soon known by heart; simulated ones never run out, but their sensors are too tame.
SIMULATED = Emphasis(
    dict.fromkeys(SCORED_FAULTS, 0.15) | {"infusion": 2.0, "meal": 0.6}, FALSE_ALARM | {"infusion": 14.5}
)


def loss_weights(network: str, emphasis: Emphasis) -> dict[Kind, list[float]]:
    """By kind of bag, a weight for each of the network's heads."""
    heads = HEADS[network]
    weights: dict[Kind, list[float]] = {(QUIET, "around"): [emphasis.false_alarm[head] for head in heads]}
    for fault in SCORED_FAULTS:
        weights[fault, "whole"] = [head == fault for head in heads]
        weights[fault, "early"] = [(head == fault) * LATE[fault] for head in heads]
        weights[fault, "around"] = [
            (head != fault) * CONFUSIONS.get((fault, head), WRONG_NAME) for head in heads
        ]
    return {
        kind: [weight * emphasis.overall[head] for weight, head in zip(each, heads, strict=True)]
        for kind, each in weights.items()
    }
