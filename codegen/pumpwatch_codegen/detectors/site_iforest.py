"""An isolation forest over the site features."""

from pumpwatch.detectors import site_iforest
from pumpwatch.detectors.report import OUT_SCORE
from pumpwatch.features.site_features import FEATURES
from pumpwatch_codegen.detectors import site_features
from pumpwatch_codegen.linking.stage import Stage, pack_params
from pumpwatch_codegen.section import Section
from pumpwatch_codegen.tables.trees import pack_trees


def stage(section: Section) -> Stage:
    trees = pack_trees(section, FEATURES)
    params = pack_params(site_iforest, alarm_rule=site_features.alarm_rule(section), trees=len(trees.roots))
    return Stage(
        site_iforest.step,
        inputs={"features": site_features.stage(section)},
        tables={"params": params, "nodes": trees.nodes, "roots": trees.roots},
        state={"state": site_iforest.STATE_WORDS},
        bounds=[trees.bound],
    )


def thresholds(section: Section) -> dict[int, int]:
    return {OUT_SCORE: section.integer("threshold", 0)}
