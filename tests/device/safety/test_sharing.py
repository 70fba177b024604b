"""Several detectors, and published ones, under the one alarm system."""

import pytest

from pumpwatch import codes
from pumpwatch.alarms import published, reporting, strongest
from pumpwatch.alarms import words as episode_words
from pumpwatch.codes import INFUSION, MEAL, RISK_HIGH, RISK_LOW, SPIKE
from pumpwatch.detectors import evidence, report
from pumpwatch.detectors.evidence import NOT_JUDGED
from pumpwatch.inputs.sample import OUT_ELAPSED_MIN
from pumpwatch_codegen.linking.stage import pack_params
from support.rules import Cleaner, Rules, words


def margins(*given, status=codes.JUDGING, score=0):
    return words([status, score, *given, *[NOT_JUDGED] * (evidence.FAULTS - len(given))])


def reported(rules, own, is_first=0, is_graded=1):
    """What another detector reports of the last step, in which `rules` had the evidence of them all."""
    out = words(reporting.OUT_WORDS)
    params = words(pack_params(reporting, is_first=is_first, is_graded=is_graded))
    reporting.step(out, rules.cleaner.out, rules.settings, own, rules.evidence, rules.episodes, params)
    return list(out.items)


def test_the_strongest_margin_of_each_fault_counts():
    out = words(strongest.OUT_WORDS)
    strongest.step(out, margins(5, -9, NOT_JUDGED, 1, 1, 1, 8), margins(-5, 9, -1, 1, 1, 1, 7))
    assert list(out.items) == [0, 0, 5, 9, -1, 1, 1, 1, 8]


@pytest.mark.parametrize("is_first", [0, 1])
@pytest.mark.parametrize(("own", "alarm"), [(1, INFUSION), (0, 0), (NOT_JUDGED, 0)])
def test_an_alarm_is_that_of_each_detector_with_evidence(is_first, own, alarm):
    rules = Rules.warm()
    rules.step(150, infusion=1)
    assert reported(rules, margins(own), is_first)[report.OUT_ALARM] == alarm


def test_the_guards_alarm_and_a_reminder_without_evidence_are_the_first_detectors():
    by_guard = Rules.warm().hold(400, 30)
    by_guard.step(400, infusion=900)
    reminded = Rules.warm().hold(200, 5, infusion=1).hold(200, 120, infusion=0)
    for rules, own in (by_guard, 900), (reminded, 0):
        assert [reported(rules, margins(own), first)[report.OUT_ALARM] for first in (1, 0)] == [INFUSION, 0]
        assert reported(rules, margins(NOT_JUDGED))[report.OUT_RISK] == RISK_HIGH


def test_a_detector_keeps_its_own_status_score_and_risk():
    rules = Rules.warm()
    rules.step(150, meal=900)
    out = reported(rules, margins(NOT_JUDGED, -100, status=codes.WARMING_UP, score=77))
    assert out[: report.REPORT_WORDS] == [codes.WARMING_UP, 0, 77, RISK_LOW, 0, 0]


@pytest.mark.parametrize(("is_graded", "confidence"), [(1, 75), (0, 0)])
def test_only_a_graded_margin_gives_a_confidence(is_graded, confidence):
    rules = Rules.warm()
    rules.step(150, meal=256)
    assert reported(rules, margins(0, 256), is_graded=is_graded)[report.OUT_CONFIDENCE] == confidence


@pytest.mark.parametrize("margin", [0, -256])
def test_a_doubt_that_rings_for_a_low_without_evidence_has_no_confidence(margin):
    rules = Rules.warm().hold(100, 5, spike=1)
    assert (rules.step(60, spike=margin), rules.confidence) == (SPIKE, 0)


def test_a_bridging_tick_changes_no_report():
    rules = Rules.warm()
    before = list(rules.out.items)
    next(rules.cleaner.each_tick(rules.now + 15))
    reporting.step(
        rules.out,
        rules.cleaner.out,
        rules.settings,
        margins(status=0),
        margins(),
        rules.episodes,
        rules._reporting,
    )
    assert list(rules.out.items) == before


class Published:
    def __init__(self):
        self.cleaner, self.now = Cleaner(), 0
        self.out, self.state = words(published.OUT_WORDS), words(published.STATE_WORDS)

    def step(self, alarm=0, risk=0, after=5):
        """Return the alarm bits for which there is evidence."""
        self.now += after
        for _ in self.cleaner.each_tick(self.now):
            own = self.cleaner.out[OUT_ELAPSED_MIN] > 0
            given = words([codes.JUDGING, alarm * own, 42, risk * own, 0, 0])
            published.step(self.out, self.cleaner.out, given, self.state)
        found = list(self.out.items)
        assert found[:2] == [codes.JUDGING, 42] and set(found[2:]) <= {NOT_JUDGED, episode_words.RULE_MARGIN}
        return sum(1 << fault for fault, margin in enumerate(found[2:]) if margin > 0)


@pytest.mark.parametrize("alarm", [INFUSION, MEAL, codes.STUCK])
def test_a_published_detectors_ring_is_evidence_and_so_is_its_high_risk_afterwards(alarm):
    detector = Published()
    steps = [(0, RISK_HIGH), (alarm, 0), (0, RISK_HIGH), (0, RISK_LOW), (0, RISK_HIGH)]
    assert [detector.step(*step) for step in steps] == [0, alarm, alarm, 0, alarm]


@pytest.mark.parametrize(("last", "found"), [(29, MEAL), (30, 0)])
def test_its_risk_counts_for_three_hours_after_the_last_evidence(last, found):
    detector = Published()
    detector.step(MEAL), detector.step(after=30), detector.step(risk=RISK_HIGH)
    for _ in range(5):
        detector.step(after=30)
    assert detector.step(risk=RISK_HIGH, after=last) == found


def test_those_three_hours_count_to_the_minute():
    detector = Published()
    detector.step(MEAL)
    for _ in range(35):
        detector.step()
    assert detector.step(risk=RISK_HIGH) == 0


def test_no_detector_says_that_it_judges_a_frozen_reading():
    rules = Rules.warm()
    for _ in range(16):
        rules.step(200)
    assert reported(rules, margins())[report.OUT_STATUS] == codes.NO_READING
