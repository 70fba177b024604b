"""The histogram-based outlier score: how rare each site feature's bin is, summed over the features."""

from pumpwatch.detectors.report import REPORT_WORDS, open_report
from pumpwatch.detectors.site_alarm import RULE_WORDS, TIMER_WORDS, judge
from pumpwatch.features.site_features import OUT_WARM
from pumpwatch.viper import micropython, ptr8, ptr16, ptr32

EDGE_BIAS = 32768

OUT_ANOMALY = REPORT_WORDS  # in Q8 bits, whatever the glucose
OUT_WORDS = REPORT_WORDS + 1

PARAM_ALARM_RULE = 0
PARAM_COLUMNS = RULE_WORDS
PARAM_CELLS = RULE_WORDS + 1
PARAM_WORDS = RULE_WORDS + 2

STATE_WORDS = TIMER_WORDS


@micropython.viper
def step(
    out: ptr32,
    sample: ptr32,
    features: ptr32,
    params: ptr32,
    columns: ptr8,
    upper_edges: ptr16,
    rarity_q8: ptr16,
    state: ptr32,
):
    """The sum of log2(fullest bin / this bin). Each feature's last edge lies above every value."""
    anomaly = 0
    if int(open_report(out, sample, features[OUT_WARM], 1)):
        for column in range(params[PARAM_COLUMNS]):
            value = features[columns[column]] + EDGE_BIAS
            cell = column * params[PARAM_CELLS]
            # At most one pass a cell.
            while value > upper_edges[cell]:
                cell += 1
            anomaly += rarity_q8[cell]
    out[OUT_ANOMALY] = anomaly
    judge(out, sample, features, params, state, anomaly)
