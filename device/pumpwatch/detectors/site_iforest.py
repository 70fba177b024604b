"""An isolation forest over the site features: a rare point is cut off after few splits."""

from pumpwatch.detectors.report import REPORT_WORDS, open_report
from pumpwatch.detectors.site_alarm import RULE_WORDS, TIMER_WORDS, judge
from pumpwatch.features.site_features import OUT_WARM
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.kernels.trees import sum_leaves
from pumpwatch.viper import micropython, ptr16, ptr32

PATH_ONE = 4096
ANOMALY_MAX = 2 * PATH_ONE

OUT_ANOMALY = REPORT_WORDS  # whatever the glucose
OUT_WORDS = REPORT_WORDS + 1

PARAM_ALARM_RULE = 0
PARAM_TREES = RULE_WORDS
PARAM_WORDS = RULE_WORDS + 1

STATE_WORDS = TIMER_WORDS


@micropython.viper
def step(out: ptr32, sample: ptr32, features: ptr32, params: ptr32, nodes: ptr32, roots: ptr16, state: ptr32):
    """4096 (2 + log2 s) for Liu's score s, from 0 to 8192. A leaf holds its path length over c(n), in Q12."""
    anomaly = 0
    if int(open_report(out, sample, features[OUT_WARM], 1)):
        trees = params[PARAM_TREES]
        mean_path = int(sum_leaves(features, nodes, roots, trees)) // trees
        anomaly = int(clamp(ANOMALY_MAX - mean_path, 0, ANOMALY_MAX))
    out[OUT_ANOMALY] = anomaly
    judge(out, sample, features, params, state, anomaly)
