"""The alarm rule of the three site detectors. Their `params` and `state` begin with its words."""

from pumpwatch.codes import INFUSION, RISK_HIGH
from pumpwatch.detectors.report import OUT_RISK, OUT_SCORE, opens_episode, raise_alarm
from pumpwatch.features.site_features import OUT_FALL_Q6
from pumpwatch.inputs.sample import OUT_GLUCOSE_MGDL
from pumpwatch.viper import micropython, ptr32

THRESHOLD = 0
ABOVE_MGDL = 1
MOST_FALL_MGDL = 2
QUIET_TICKS = 3
REMINDER_TICKS = 4  # 0: no reminders
RULE_WORDS = 5

EPISODE = 0
UNTIL_REMINDER = 1
TIMER_WORDS = 2


@micropython.viper
def judge(out: ptr32, sample: ptr32, features: ptr32, rule: ptr32, timers: ptr32, anomaly: int):
    """Alarm as an episode opens, and remind while it lasts. Call it on every tick, with 0 for no score.

    A low or a recovery is rare too, but is no sign of lost insulin. So a score counts only where a clinic
    would suspect the set: glucose is high, and does not fall.
    """
    is_falling = features[OUT_FALL_Q6] > rule[MOST_FALL_MGDL] << 6
    score = 0 if is_falling or sample[OUT_GLUCOSE_MGDL] <= rule[ABOVE_MGDL] else anomaly
    out[OUT_SCORE] = score
    active = 1 if score > rule[THRESHOLD] else 0
    opens = int(opens_episode(timers, EPISODE, active, rule[QUIET_TICKS]))
    if timers[UNTIL_REMINDER] > 0:
        timers[UNTIL_REMINDER] -= 1
    if active:
        out[OUT_RISK] = RISK_HIGH
        if opens or (rule[REMINDER_TICKS] > 0 and timers[UNTIL_REMINDER] == 0):
            timers[UNTIL_REMINDER] = rule[REMINDER_TICKS]
            raise_alarm(out, sample, INFUSION)
