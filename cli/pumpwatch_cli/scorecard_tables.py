"""Prints a scorecard for people."""

from collections.abc import Sequence

from pumpwatch_cli.tables import print_table
from pumpwatch_host.evaluation.scorecard import Scorecard
from pumpwatch_host.evaluation.scorecard.cases import SIMULATED
from pumpwatch_host.evaluation.scorecard.figures import Line
from pumpwatch_host.evaluation.scorecard.real_failures import RATES
from pumpwatch_host.evaluation.wording import figure
from pumpwatch_host.traces import FAULT_NAMES


def print_scorecard(card: Scorecard) -> None:
    if card.headlines:
        _print_headlines(card)
    if card.real_failures:
        _print_real_failures(card)
    print("'real' is real records with injected faults; the rest is simulated. Brackets: 95% over people.")
    pooled = [line for line in card.lines if line.data not in SIMULATED]
    print("\nfused, and the best plain high alarm that rings no more often:")
    _print_lines([line for line in pooled if line.detector == "fused" or line.is_matched])
    print("\nfused's episodes a day on untouched traces, the guard's included:")
    print_table(
        ["data", "alarm", "all people", "worst person"],
        [
            [rate.data, rate.fault, figure(rate.all_people, 3), figure(rate.worst_person, 3)]
            for rate in card.rates
            if rate.data not in SIMULATED
        ],
    )
    print("\nThe other detectors:")
    _print_lines([line for line in pooled if line.detector != "fused" and not line.is_matched])
    print("\nfused in each simulated setting:")
    _print_lines([line for line in card.lines if line.data in SIMULATED and line.detector == "fused"])
    _print_counts(card)


def _print_headlines(card: Scorecard) -> None:
    own_seen, earlier_seen = card.scored_by_folds
    print(
        f"{card.pump_records} pump records, with injected faults. This model learned from {own_seen} of "
        f"them, and the last release's from {earlier_seen}.\nEach of those is scored by a fold that left "
        "it out. Both run under today's alarm system."
    )
    print_table(
        ["figure", "now", "last release"],
        [
            [
                each.figure,
                *(
                    " / ".join(figure(value, 3) for value in values)
                    for values in (each.now, each.last_release)
                ),
            ]
            for each in card.headlines
        ],
    )
    print()


def _print_real_failures(card: Scorecard) -> None:
    print(
        "Real set failures. Nothing was trained on them, but fused's design was chosen after looking at\n"
        "the 19 in docs/results.md. The last column is the mean number warned of, "
        f"over {len(RATES)} rates\nfrom {RATES[0]} to {RATES[-1]} other alarms a day."
    )
    print_table(
        ["detector", "warned before the change", "median lead, min", "other alarms a day", "mean"],
        [
            [
                each.detector,
                f"{each.warned} of {each.failures}",
                figure(each.median_lead_min, 0),
                figure(each.other_alarms_a_day, 3),
                figure(each.mean_warned, 1),
            ]
            for each in card.real_failures
        ],
    )
    print()


def _print_lines(lines: Sequence[Line]) -> None:
    print_table(
        [
            "data",
            "case",
            "detector",
            "faults",
            "recall",
            "within 4 / 6 / 8 h",
            "median delay, min",
            "before 400",
            "reading",
            "alarms a day without it",
        ],
        [
            [
                line.data,
                line.case,
                line.detector,
                str(line.with_fault.faults),
                figure(line.with_fault.recall, 3, line.with_fault.recall_interval),
                " / ".join(figure(share, 2) for share in line.within_hours.values()),
                figure(line.with_fault.median_delay_min, 0),
                figure(line.before_top, 2),
                figure(line.median_reading_mgdl, 0),
                figure(line.without_fault.false_alarms_a_day, 3, line.without_fault.false_alarms_interval),
            ]
            for line in lines
        ],
    )


def _print_counts(card: Scorecard) -> None:
    cases = [
        (data, case, counts)
        for data, by_case in card.counts.items()
        for case, counts in by_case.items()
        if data not in SIMULATED
    ]
    names = [*FAULT_NAMES, "none", "any pump alarm", "repeated"]
    print("\nThe share of faults by the first name that fused gave them:")
    print_table(
        ["data", "case", *names],
        [
            [data, case, *(figure(counts.get(name, 0) / counts["faults"], 2) for name in names)]
            for data, case, counts in cases
            if "faults" in counts
        ],
    )
    print("\nLows of 15 minutes or more:")
    names = ["lows", "lows named a sensor fault"]
    print_table(
        ["data", "case", *names],
        [
            [data, case, *(str(counts.get(name, 0)) for name in names)]
            for data, case, counts in cases
            if "lows" in counts
        ],
    )
