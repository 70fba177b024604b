"""What the three site detectors share: the feature stage, the choice of features and the alarm rule."""

import numpy as np
from numpy.typing import NDArray

from pumpwatch.features import site_features as device
from pumpwatch.inputs.sample import COUNT_MAX, GLUCOSE_MAX_MGDL, TICKS_PER_HOUR
from pumpwatch_codegen.linking.stage import Stage, pack_params, prove
from pumpwatch_codegen.section import Ints, Section, malformed

WINDOW_HOURS = (1, 3, 6, 12, 24, 48)
FEATURE_NAMES = (
    *(f"{signal}_{hours}h" for signal in ("glucose", "insulin", "residual") for hours in WINDOW_HOURS),
    "set_age",
)
ORDER_MAX = 4
MEAN_MAX_Q4 = device.SIGNAL_MAX << 4
RESPONSE_ONE = 2**9


def noise_response(model_q12: Ints) -> NDArray[np.float64]:
    """How an innovation moves glucose on its own tick and the following ones, up to the horizon."""
    order = model_q12.shape[1]
    model = model_q12 / 2**device.MODEL_SHIFT
    response = np.zeros(device.HORIZON_TICKS)
    response[: order + 1] = 1, *model[device.PAST_INNOVATIONS]
    for tick in range(1, device.HORIZON_TICKS):
        earlier = response[tick - 1 :: -1][:order]
        response[tick] += sum(model[device.PAST_DEVIATIONS, : len(earlier)] * earlier)
    return response


def stage(section: Section) -> Stage:
    model_q12 = section.integers("armax_q12", (device.PAST_SIGNALS, None))
    order = model_q12.shape[1]
    if order > ORDER_MAX:
        raise malformed(f"the array armax_q12 has the order {order}, and the limit is {ORDER_MAX}")
    centres = section.integers("feature_centres_q4", (device.FEATURES,), 0, MEAN_MAX_Q4)
    spreads = section.integers("feature_spreads_q4", (device.FEATURES,), 1, MEAN_MAX_Q4)

    largest_past = np.full(device.PAST_SIGNALS, device.SIGNAL_MAX)
    largest_past[device.PAST_DEVIATIONS] = device.DEVIATION_MAX_Q6
    largest_past[device.PAST_INNOVATIONS] = device.INNOVATION_MAX_Q6
    fix = "Identify the predictor on a longer record, or with a lower armax_order."
    prediction = np.abs(model_q12).sum(axis=1) @ largest_past + 2**device.MODEL_SHIFT
    bounds = [prove("the prediction", prediction, fix)]
    response_q9 = np.rint(noise_response(model_q12) * RESPONSE_ONE)
    residual = np.abs(response_q9).sum() * device.INNOVATION_MAX_Q6 + 2**device.RESPONSE_SHIFT
    bounds.append(prove("the 2 h residual", residual, fix))
    return Stage(
        device.step,
        tables={
            "params": pack_params(device, order=order, centres_q4=centres, spreads_q4=spreads),
            "model_q12": model_q12,
            "response_q9": response_q9.astype(np.int64),
            "windows": [hours * TICKS_PER_HOUR for hours in WINDOW_HOURS],
        },
        state={
            "state": device.STATE_WORDS,
            "past": model_q12.size,
            "innovations": device.HORIZON_TICKS,
            "history": device.SIGNALS * device.HISTORY_TICKS,
        },
        bounds=bounds,
    )


def columns(section: Section) -> Ints:
    """The features that selection kept."""
    chosen = section.integers("columns", (None,), 0, device.FEATURES - 1)
    if (np.diff(chosen) <= 0).any():
        raise malformed("the array columns must rise")
    return chosen


def alarm_rule(section: Section) -> list[int]:
    """The words that `site_alarm.judge` reads, in its order."""
    return [
        section.integer("threshold", 0),
        section.integer("above_mgdl", 0, GLUCOSE_MAX_MGDL),
        section.integer("most_fall_mgdl", 0, GLUCOSE_MAX_MGDL),
        section.integer("quiet_ticks", 0, COUNT_MAX),
        section.integer("reminder_ticks", 0, COUNT_MAX),
    ]
