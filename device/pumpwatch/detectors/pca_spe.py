"""Classified PCA charts: a window of readings is faulty if the models of its likely classes miss it.

A chart is one record of the `charts` table: the `CHART_*` words, then affine rows (`kernels.affine`) for the
three classes' discriminants, the faults' discriminants, and each class's residuals over its limit.
"""

from pumpwatch.codes import INFUSION, RISK_HIGH, SENSOR_ONLY
from pumpwatch.detectors.report import (
    OUT_RISK,
    OUT_SCORE,
    OUT_STATUS,
    REPORT_WORDS,
    open_report,
    opens_episode,
    raise_alarm,
)
from pumpwatch.inputs.sample import (
    OUT_BASAL_MU,
    OUT_BOLUS_MU,
    OUT_FRESH,
    OUT_GLUCOSE_MGDL,
    OUT_MISSING_TICKS,
    OUT_PUMP_TICKS,
    OUT_STEADY_TICKS,
)
from pumpwatch.kernels.affine import index_of_largest, multiply_affine
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.kernels.recent import push, push_bridging
from pumpwatch.viper import micropython, ptr8, ptr32

CLASSES = 3
MAX_CHARTS = 6
MAX_FAULTS = 5
MIN_LENGTH = 3
MAX_LENGTH = 24
CENTRE_MGDL = 220
INSULIN_SUM_MAX_MU = 32767
RESIDUAL_SHIFT = 20
RESIDUAL_MAX_Q11 = 4 << 11
SCORE_AT_LIMIT = 1024
SCORE_MAX = 16 * SCORE_AT_LIMIT
PROBABILITY_ONE = 1 << 15
ONE_VOTE = 1 << 20  # above any sum of scores, so that scores only break ties

OUT_NAMED_FAULT = REPORT_WORDS  # the vote, on every tick with a faulty window
OUT_CHART_SCORE = REPORT_WORDS + 1
OUT_WORDS = REPORT_WORDS + 1 + MAX_CHARTS

PARAM_CHARTS = 0
PARAM_LONGEST = 1
PARAM_FAULTS = 2
PARAM_THRESHOLD = 3
PARAM_QUIET_TICKS = 4
PARAM_SHORTEST = 5
PARAM_WORDS = 6

CHART_LENGTH = 0
CHART_RESIDUALS = 1
CHART_MODELS = 2  # 1 if the classes share their residuals, else 3
CHART_FAULT_LIMIT = 3
CHART_LIKELIHOODS = 4  # P(class | predicted class), a row a prediction
CHART_DISCRIMINANTS = CHART_LIKELIHOODS + CLASSES * CLASSES

# The thesis has two more, SWS and DG. They are RANGE and RISE over the length, so the weights hold them.
FEATURE_RANGE = 0
FEATURE_RISE = 1
FEATURE_BEND = 2
FEATURE_VARIANCE_Q2 = 3
FEATURE_NEWEST = 4
FEATURE_SUM = 5
FEATURE_TURNS = 6
FEATURE_INSULIN_MU = 7
FEATURE_WORDS = 8

HELD_TICKS = 0
PUMP_EPISODE = 1
SENSOR_EPISODE = 2
SHARES = 3
STATE_WORDS = SHARES + CLASSES


@micropython.viper
def describe(features: ptr32, readings: ptr32, doses_mu: ptr32, length: int):
    """The features of the last `length` readings, which are centred to within +-180."""
    low = high = readings[0]
    total = squares = insulin_mu = turns = direction = 0
    for age in range(length):
        reading = readings[age]
        low = reading if reading < low else low
        high = reading if reading > high else high
        total += reading
        squares += reading * reading
        insulin_mu += doses_mu[age]
        change = readings[age - 1] - reading if age > 0 else 0
        if change:
            turns += 1 if change * direction < 0 else 0
            direction = change
    pairs = length * (length - 1)
    features[FEATURE_RANGE] = high - low
    features[FEATURE_RISE] = readings[0] - readings[length - 1]
    features[FEATURE_BEND] = readings[0] - readings[1] - readings[length - 2] + readings[length - 1]
    features[FEATURE_VARIANCE_Q2] = (4 * (length * squares - total * total) + (pairs >> 1)) // pairs
    features[FEATURE_NEWEST] = readings[0]
    features[FEATURE_SUM] = total
    features[FEATURE_TURNS] = turns
    features[FEATURE_INSULIN_MU] = int(clamp(insulin_mu, 0, INSULIN_SUM_MAX_MU))


@micropython.viper
def share_of_limit(residuals_q20: ptr32, count: int) -> int:
    """1024 * SPE / limit, up to `SCORE_MAX`, from residuals that are already over the limit's root."""
    total = 2048
    for at in range(count):
        residual = int(clamp((residuals_q20[at] + 256) >> 9, 0 - RESIDUAL_MAX_Q11, RESIDUAL_MAX_Q11))
        total += residual * residual
    return int(clamp(total >> 12, 0, SCORE_MAX))


@micropython.viper
def chart_score(state: ptr32, charts: ptr32, likelihoods: int, fault_limit: int) -> int:
    """The greatest share that classes with a joint likelihood of `fault_limit` or more all reach.

    So it passes 1024 exactly when the thesis's sum of P(class) * (SPE > limit) reaches the fault limit.
    """
    score = 0
    for candidate in range(CLASSES):
        share = state[SHARES + candidate]
        likelihood = 0
        for other in range(CLASSES):
            if state[SHARES + other] >= share:
                likelihood += charts[likelihoods + other]
        if likelihood >= fault_limit and share > score:
            score = share
    return score


@micropython.viper
def step(
    out: ptr32,
    sample: ptr32,
    params: ptr32,
    charts: ptr32,
    fault_bits: ptr8,
    state: ptr32,
    readings: ptr32,
    doses_mu: ptr32,
    features: ptr32,
    products: ptr32,
    votes: ptr32,
):
    """The score is the highest among charts whose window is full. Each over the threshold has a vote."""
    longest = params[PARAM_LONGEST]
    held = state[HELD_TICKS] if sample[OUT_FRESH] else 0
    push_bridging(readings, longest, sample[OUT_GLUCOSE_MGDL] - CENTRE_MGDL, held)
    push(doses_mu, longest, sample[OUT_BASAL_MU] + sample[OUT_BOLUS_MU])
    state[HELD_TICKS] = sample[OUT_MISSING_TICKS]
    for at in range(REPORT_WORDS, OUT_WORDS):
        out[at] = 0

    fault = 0
    steady = sample[OUT_STEADY_TICKS]
    if int(open_report(out, sample, 1 if steady >= params[PARAM_SHORTEST] else 0, 0)):
        faults = params[PARAM_FAULTS]
        for name in range(faults):
            votes[name] = 0
        start = 0
        for chart in range(params[PARAM_CHARTS]):
            length = charts[start + CHART_LENGTH]
            residuals = charts[start + CHART_RESIDUALS]
            describe(features, readings, doses_mu, length)
            at = start + CHART_DISCRIMINANTS
            at = int(multiply_affine(products, features, charts, at, CLASSES, FEATURE_WORDS))
            likelihoods = start + CHART_LIKELIHOODS + CLASSES * int(index_of_largest(products, CLASSES))
            at = int(multiply_affine(products, features, charts, at, faults, FEATURE_WORDS))
            name = int(index_of_largest(products, faults))
            for model in range(CLASSES):
                if model < charts[start + CHART_MODELS]:
                    at = int(multiply_affine(products, readings, charts, at, residuals, length))
                state[SHARES + model] = int(share_of_limit(products, residuals))
            score = 0
            if steady >= length:
                score = int(chart_score(state, charts, likelihoods, charts[start + CHART_FAULT_LIMIT]))
            out[OUT_CHART_SCORE + chart] = score
            if score > out[OUT_SCORE]:
                out[OUT_SCORE] = score
            if score > params[PARAM_THRESHOLD]:
                votes[name] += ONE_VOTE + score
                out[OUT_RISK] = RISK_HIGH
            start = at
        if out[OUT_RISK]:
            fault = fault_bits[int(index_of_largest(votes, faults))]
        out[OUT_NAMED_FAULT] = fault
        if sample[OUT_PUMP_TICKS] == 0:
            out[OUT_STATUS] = SENSOR_ONLY
            fault = 0 if fault == INFUSION else fault

    # Two episodes, so that a doubt about the sensor cannot silence an infusion alarm.
    pump = 1 if fault == INFUSION else 0
    opened = int(opens_episode(state, PUMP_EPISODE, pump, params[PARAM_QUIET_TICKS]))
    opened += int(opens_episode(state, SENSOR_EPISODE, 0 if pump else fault, params[PARAM_QUIET_TICKS]))
    if opened:
        raise_alarm(out, sample, fault)
