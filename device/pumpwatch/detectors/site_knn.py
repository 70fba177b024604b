"""The distance to the k-th nearest reference. The person's own past replaces the references one by one."""

from pumpwatch.detectors.report import REPORT_WORDS, open_report
from pumpwatch.detectors.site_alarm import RULE_WORDS, TIMER_WORDS, judge
from pumpwatch.features.site_features import FEATURE_MAX_Q8, OUT_WARM
from pumpwatch.kernels.arithmetic import square_root
from pumpwatch.viper import micropython, ptr8, ptr16, ptr32

FARTHEST_Q16 = 0x3FFFFFFF

OUT_ANOMALY = REPORT_WORDS  # in Q8 deviations, whatever the glucose
OUT_WORDS = REPORT_WORDS + 1

PARAM_ALARM_RULE = 0
PARAM_COLUMNS = RULE_WORDS
PARAM_REFERENCE_WORDS = RULE_WORDS + 1
PARAM_NEIGHBOURS = RULE_WORDS + 2
PARAM_REFRESH_TICKS = RULE_WORDS + 3  # 0: the references stay
PARAM_SEARCHED = RULE_WORDS + 4  # the newest references wait, or a slow failure would come to look usual
PARAM_WORDS = RULE_WORDS + 5

IS_FILLED = TIMER_WORDS
SINCE_REFRESH = TIMER_WORDS + 1
OLDEST_AT = TIMER_WORDS + 2
STATE_WORDS = TIMER_WORDS + 3


@micropython.viper
def squared_distance(point: ptr16, references: ptr16, start: int, columns: int) -> int:
    total = 0
    for column in range(columns):
        difference = point[column] - references[start + column]
        total += difference * difference
    return total


@micropython.viper
def kth_distance(point: ptr16, references: ptr16, nearest: ptr32, params: ptr32, start: int) -> int:
    """floor of the Euclidean distance to the k-th nearest reference. Its square stays below 2^30."""
    last = params[PARAM_NEIGHBOURS] - 1
    columns = params[PARAM_COLUMNS]
    for rank in range(last + 1):
        nearest[rank] = FARTHEST_Q16
    for _ in range(params[PARAM_SEARCHED]):
        squared = int(squared_distance(point, references, start, columns))
        if squared < nearest[last]:
            at = last
            # At most one pass a neighbour.
            while at > 0 and nearest[at - 1] > squared:
                nearest[at] = nearest[at - 1]
                at -= 1
            nearest[at] = squared
        start += columns
        if start == params[PARAM_REFERENCE_WORDS]:
            start = 0
    return int(square_root(nearest[last]))


@micropython.viper
def refresh(point: ptr16, references: ptr16, params: ptr32, state: ptr32):
    """Now and then, put `point` in the place of the oldest reference."""
    state[SINCE_REFRESH] = (state[SINCE_REFRESH] + 1) % params[PARAM_REFRESH_TICKS]
    if state[SINCE_REFRESH] == 0:
        start = state[OLDEST_AT]
        for column in range(params[PARAM_COLUMNS]):
            references[start + column] = point[column]
        state[OLDEST_AT] = (start + params[PARAM_COLUMNS]) % params[PARAM_REFERENCE_WORDS]


@micropython.viper
def step(
    out: ptr32,
    sample: ptr32,
    features: ptr32,
    params: ptr32,
    columns: ptr8,
    first_references: ptr16,
    state: ptr32,
    point: ptr16,
    nearest: ptr32,
    references: ptr16,
):
    """`point` and the references hold the chosen features plus `FEATURE_MAX_Q8`."""
    if state[IS_FILLED] == 0:
        state[IS_FILLED] = 1
        for slot in range(params[PARAM_REFERENCE_WORDS]):
            references[slot] = first_references[slot]
    anomaly = 0
    if int(open_report(out, sample, features[OUT_WARM], 1)):
        for column in range(params[PARAM_COLUMNS]):
            point[column] = features[columns[column]] + FEATURE_MAX_Q8
        anomaly = int(kth_distance(point, references, nearest, params, state[OLDEST_AT]))
        if params[PARAM_REFRESH_TICKS]:
            refresh(point, references, params, state)
    out[OUT_ANOMALY] = anomaly
    judge(out, sample, features, params, state, anomaly)
