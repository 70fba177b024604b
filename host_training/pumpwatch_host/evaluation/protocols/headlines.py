"""The few figures that sum up each paper, for one screen."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pumpwatch_host.evaluation.protocols import Finding
from pumpwatch_host.evaluation.protocols.cohorts import PREFIXES


class Headline(NamedTuple):
    label: str
    detector: str
    pattern: str
    """A finding's measure, with {} for each of the paper's `measures`."""


class Summary(NamedTuple):
    title: str
    measures: Mapping[str, int]
    """With the decimals to show."""
    headlines: tuple[Headline, ...]


SUMMARIES = {
    "idi": Summary(
        "Idi: recall / false alarms a day / minutes to the alarm",
        {"recall": 2, "false alarms a day": 3, "mean delay, min": 0},
        (
            Headline("lstm_forest as shipped", "lstm_forest", "{}, as shipped"),
            Headline("  its forest trained on the cohort", "lstm_forest", "{}"),
        ),
    ),
    "meneghetti": Summary(
        "Meneghetti: sensitivity / false alarms a day",
        {"sensitivity": 2, "false alarms a day": 3},
        (
            *(
                headline
                for name in ("site_knn", "site_iforest", "site_hbos")
                for headline in (
                    Headline(f"{name} as shipped", name, "{}, as shipped"),
                    Headline("  fitted, at the published rate", name, "{}, held to the published rate"),
                )
            ),
            Headline("lisa as shipped", "lisa", "{}, as shipped"),
        ),
    ),
    "trondheim": Summary(
        "Trondheim thesis: false windows a day / stops found / minutes to find them",
        {"false windows a day": 2, "infusion detected": 2, "infusion delay, min": 0},
        (
            Headline("pca_spe as shipped, after fit", "pca_spe", "as shipped, personal: {}"),
            Headline("  with charts tuned to the scenario", "pca_spe", "our charts, personal: {}"),
        ),
    ),
    "cescon": Summary(
        "Cescon: sensitivity / specificity / days ahead",
        {"sensitivity": 2, "specificity": 2, "lead, days": 2},
        (
            Headline("set_trend as shipped", "set_trend", "{}, as shipped"),
            Headline("  tuned to warn early", "set_trend", "{}, tuned to warn early"),
        ),
    ),
    "zheng": Summary(
        "Zheng: missed meals found / announced meals flagged / minutes to find them",
        {"unannounced meals detected": 2, "announced meals flagged": 2, "detection delay, min": 0},
        (
            Headline("meal_eif as shipped, after fit", "meal_eif", "as shipped, 50% announced: {}"),
            Headline("  with 100 trees, tuned", "meal_eif", "our values, level 2, 50% announced: {}"),
        ),
    ),
}


def headline_rows(paper: str, findings: Sequence[Finding], cohorts: Sequence[str]) -> Iterator[list[str]]:
    """For each headline: its label, the published figures, and ours on each of `cohorts`."""
    summary = SUMMARIES[paper]
    # Where a measure was taken on several sets of people, the first is the cohort's own.
    by_name = {(found.detector, found.measure): found for found in reversed(findings)}

    def cell(figures: Sequence[float | None]) -> str:
        pairs = zip(figures, summary.measures.values(), strict=False)
        return (
            " / ".join("-" if value is None else f"{value:.{decimals}f}" for value, decimals in pairs) or "-"
        )

    for label, detector, pattern in summary.headlines:
        columns = [
            [
                by_name[key]
                for measure in summary.measures
                if (key := (detector, PREFIXES[cohort] + pattern.format(measure))) in by_name
            ]
            for cohort in cohorts
        ]
        published = cell([found.published for found in max(columns, key=len)])
        yield [label, published, *(cell([found.ours for found in column]) for column in columns)]
