from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumpwatch import codes
from pumpwatch_host.detection import ADVICE, CANNOT_JUDGE
from pumpwatch_host.evaluation.evaluate import tally_fault
from pumpwatch_host.reports import wording
from pumpwatch_host.reports.cards import make_card
from pumpwatch_host.reports.episodes import find_episodes
from pumpwatch_host.reports.observations import observation
from pumpwatch_host.traces import FAULT_NAMES, Fault
from support.records import alarm, flat_trace, plain, record_of

NAMES = st.sampled_from(["infusion", "meal", "spike"])


def with_faults(*faults):
    return replace(flat_trace(400), faults=faults)


def cards(record):
    episodes = find_episodes(record.trace, record.detection.alarms, record.looked_for, record.shown)
    return [make_card(record, episode, "mg/dL", {"lasting_high": "THE RULE"}) for episode in episodes]


def notes(card):
    return plain(" ".join(card.notes))


@given(
    st.lists(st.tuples(NAMES, st.integers(0, 60), st.integers(1, 20)), min_size=1, max_size=4, unique=True),
    st.lists(
        st.tuples(st.integers(0, 160), NAMES, st.booleans()), max_size=30, unique_by=lambda each: each[0]
    ),
)
def test_caught_missed_and_false_are_as_evaluate_counts_them(spans, rings):
    trace = with_faults(*(Fault(name, start, start + rows) for name, start, rows in spans))
    alarms = [alarm(row, name, reminder=reminder) for row, name, reminder in sorted(rings)]
    episodes = find_episodes(trace, alarms)
    for name in FAULT_NAMES:
        tally = tally_fault(trace, alarms, name)
        own = [episode for episode in episodes if episode.fault == name]
        verdicts = Counter(episode.verdict for episode in own)
        assert (verdicts["caught"] + verdicts["missed"], verdicts["false"]) == (
            tally.faults,
            tally.false_alarms,
        )
        delays = [5 * (each.row - each.known.start) for each in own if each.verdict == "caught"]
        assert sorted(delays) == sorted(tally.delays_min)
    assert {each for episode in episodes for each in episode.alarms} == set(alarms)


def test_reminders_stay_on_their_episodes_card_and_the_guard_is_named():
    trace = flat_trace(600)
    trace.set_change[112] = True
    first, meal, second = cards(
        record_of(
            trace,
            [
                alarm(50, "infusion"),
                alarm(60, "meal"),
                alarm(74, "infusion", reminder=True),
                alarm(98, "infusion", reminder=True, by_guard=True, reason="no_delivery"),
                alarm(280, "infusion", by_guard=True, reason="lasting_high"),
                alarm(304, "infusion", reminder=True, by_guard=True, reason="lasting_high"),
            ],
        )
    )
    assert (first.when, first.advice) == ("Mon 6 Jan 2025, 04:10", "Check the infusion set")
    assert notes(first) == (
        "The guard rang at 08:10. Reminders at 06:10, 08:10. "
        f"At 08:10 it rang because the pump logged no insulin: {ADVICE['no_delivery']}. "
        "The set was changed 5 h 10 min after the alarm."
    )
    assert notes(meal) == ""
    assert notes(second) == "The guard raised this alarm, by a fixed rule: THE RULE. Reminder at Tue 01:20."
    assert first.from_min < 5 * 50 and first.to_min > 5 * 98


def test_detectors_that_agree_share_a_card():
    alarms = [alarm(50, "infusion"), alarm(60, "infusion", "lisa"), alarm(200, "infusion", "lisa")]
    episodes = find_episodes(flat_trace(400), alarms)
    assert [episode.alarms for episode in episodes] == [alarms[:2], alarms[2:]]


def test_a_fault_that_no_detector_looks_for_is_not_missed():
    assert find_episodes(with_faults(Fault("spike", 5, 6)), [], ["infusion"]) == []


def test_a_missed_fault_gives_no_advice_and_says_what_came_instead():
    statuses = np.where(np.arange(400) < 136, codes.SENSOR_ONLY, codes.JUDGING)
    alarms = [alarm(150, "meal"), alarm(177, "infusion")]
    missed, false = cards(record_of(with_faults(Fault("infusion", 100, 172)), alarms, statuses))
    assert (missed.episode.verdict, missed.advice, missed.when) == ("missed", None, "Mon 6 Jan 2025, 08:20")
    assert notes(missed) == (
        "The known fault began at 08:20 and lasted 6 h. The alarm at 14:45 came after it had ended, which "
        "is too late to count. An alarm at 12:30 named another kind: unannounced meal. This kind of fault "
        "could be judged for 50% of that time."
    )
    assert notes(false) == "The known fault then was another kind: infusion fault."


@pytest.mark.parametrize(
    ("shown", "rows", "verdicts"),
    [
        (slice(120, 400), [], ["unscored"]),
        (slice(0, 120), [], ["unscored"]),
        (slice(0, 120), [110], ["caught"]),
        (slice(90, 172), [], ["missed"]),
        (slice(180, 400), [190], ["unscored"]),
        (slice(180, 400), [], []),
    ],
)
def test_a_replay_of_part_of_a_fault_does_not_miss_it(shown, rows, verdicts):
    record = record_of(with_faults(Fault("infusion", 100, 172)), [alarm(row, "infusion") for row in rows])
    assert [card.episode.verdict for card in cards(replace(record, shown=shown))] == verdicts


def rising():
    """Up by 140 mg/dL in the 3 h to Friday 04:00, with a bolus and carbs on the way."""
    trace = flat_trace(1300)
    trace.glucose_mgdl[1164:1201] = [120, *np.linspace(140, 260, 36)]
    trace.bolus_u[1170], trace.carbs_g[1170], trace.set_change[48] = 4.7, 30, True
    return trace


def marked(trace, **spans):
    rows = np.arange(len(trace))
    return replace(trace, **{name: (rows >= start) & (rows < stop) for name, (start, stop) in spans.items()})


@pytest.mark.parametrize(
    ("marks", "unit", "sentence"),
    [
        (
            {},
            "mg/dL",
            "Glucose rose 140 mg/dL in 3 h, to 260 mg/dL, despite 9.0 U of insulin, with 30 g of carbs "
            "logged since 00:30; the set was 4 days old.",
        ),
        ({}, "mmol/L", "Glucose rose 7.8 mmol/L in 3 h, to 14.4 mmol/L, despite 9.0 U of insulin,"),
        ({"suspended": (1180, 1188)}, "mg/dL", "; the pump was suspended for 40 min;"),
        (
            {"insulin_unknown": (1180, 1182)},
            "mg/dL",
            "mg/dL, and the log does not say how much insulin was given; the last set change in the log",
        ),
        (
            {"insulin_unknown": (0, 1300), "basal_estimated": (0, 1300)},
            "mg/dL",
            "despite 4.7 U in boluses and an estimated basal,",
        ),
    ],
)
def test_the_observation_behind_an_infusion_alarm(marks, unit, sentence):
    assert sentence in plain(observation(record_of(marked(rising(), **marks)), "infusion", 1200, unit))


@pytest.mark.parametrize(
    ("fault", "readings", "sentence"),
    [
        ("meal", [140, 160, 180], "rose 60 mg/dL in 15 min, to 180 mg/dL, with no bolus and no carbs logged"),
        ("compression", [90, 60], "fell 60 mg/dL in 10 min, to 60 mg/dL, with no bolus logged since"),
        ("spike", [165, 122], "was 165 mg/dL, between readings of 120 and 122."),
        ("jump", [160, 125, 170], "stepped by 15 mg/dL or more 3 times in an hour, once by 45 mg/dL."),
        (
            "amplitude_loss",
            [60] * 73,
            "averaged 60 mg/dL over the last 6 h, against 120 mg/dL over the 2 days",
        ),
        ("stuck", [99] * 13, "stayed at exactly 99 mg/dL for 1 h."),
        ("infusion", [310, 315] * 50, "was 315 mg/dL, after 3 h between 310 and 315 mg/dL, despite"),
        ("infusion", [np.nan] * 13, "no reading for an hour or more."),
    ],
)
def test_the_observation_behind_other_alarms(fault, readings, sentence):
    trace = flat_trace(800)
    trace.glucose_mgdl[-len(readings) :] = readings
    assert sentence in plain(observation(record_of(trace), fault, 799, "mg/dL"))


def test_the_observation_follows_the_reason():
    trace = marked(rising(), suspended=(1180, 1300))
    trace.basal_u[1180:], trace.glucose_mgdl[1201:] = 0, np.nan
    said = [
        plain(observation(record_of(trace), "infusion", row, "mg/dL", reason))
        for row, reason in ((1216, "no_delivery"), (1206, "readings_lost"))
    ]
    assert said == [
        "The last insulin in the log was at 02:15; the pump was suspended for 3 h 5 min.",
        "The last reading was 260 mg/dL, at 04:00.",
    ]


@given(st.lists(st.sampled_from([np.nan, 0, 40, 120, 400, 9999]), min_size=1, max_size=40), st.data())
def test_any_readings_give_a_sentence_that_does_not_look_ahead(readings, data):
    trace = replace(flat_trace(len(readings)), glucose_mgdl=np.array(readings, float))
    row = data.draw(st.integers(0, len(readings) - 1))
    trace.bolus_u[row + 1 :], trace.set_change[row + 1 :] = 5, True
    for fault in FAULT_NAMES:
        sentence = observation(record_of(trace), fault, row, "mg/dL")
        assert sentence == observation(record_of(trace.rows(0, row + 1)), fault, row, "mg/dL")
        assert "nan" not in sentence and "9999" not in sentence


def test_every_fault_and_status_has_its_words():
    assert set(wording.KINDS) == set(FAULT_NAMES)
    assert set(wording.WHY_NOT_JUDGED) == {*CANNOT_JUDGE, wording.NO_ROWS}
