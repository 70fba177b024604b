"""Nearest neighbours over the site features: the references with which the device starts."""

import numpy as np

from pumpwatch.detectors import site_knn
from pumpwatch.detectors.report import OUT_SCORE
from pumpwatch.features.site_features import FEATURE_MAX_Q8
from pumpwatch.inputs.sample import COUNT_MAX
from pumpwatch_codegen.detectors import site_features
from pumpwatch_codegen.linking.stage import Stage, pack_params, prove
from pumpwatch_codegen.section import Section, malformed

REFERENCES_MAX = 4096


def stage(section: Section) -> Stage:
    columns = site_features.columns(section)
    references = section.integers("references_q8", (None, len(columns)), -FEATURE_MAX_Q8, FEATURE_MAX_Q8)
    if len(references) > REFERENCES_MAX:
        raise malformed(f"there are {len(references)} references, and the limit is {REFERENCES_MAX}")
    searched = len(references) - section.integer("waiting", 0, len(references) - 1)
    neighbours = section.integer("neighbours", 1, searched)
    refresh_ticks = section.integer("refresh_ticks", 0, COUNT_MAX)
    farthest = np.full(len(columns), FEATURE_MAX_Q8) if refresh_ticks else np.abs(references).max(axis=0)
    squared = np.square(farthest + FEATURE_MAX_Q8).sum()
    return Stage(
        site_knn.step,
        inputs={"features": site_features.stage(section)},
        tables={
            "params": pack_params(
                site_knn,
                alarm_rule=site_features.alarm_rule(section),
                columns=len(columns),
                reference_words=references.size,
                neighbours=neighbours,
                refresh_ticks=refresh_ticks,
                searched=searched,
            ),
            "columns": columns,
            "first_references": references + FEATURE_MAX_Q8,
        },
        state={
            "state": site_knn.STATE_WORDS,
            "point": len(columns),
            "nearest": neighbours,
            "references": references.size,
        },
        bounds=[prove("a squared distance", squared, "Keep fewer features.", site_knn.FARTHEST_Q16)],
    )


def thresholds(section: Section) -> dict[int, int]:
    return {OUT_SCORE: section.integer("threshold", 0)}
