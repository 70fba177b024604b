"""Histograms over the site features. A feature's cells are its bins, and all below and all above them."""

import numpy as np

from pumpwatch.detectors import site_hbos
from pumpwatch.detectors.report import OUT_SCORE
from pumpwatch_codegen.detectors import site_features
from pumpwatch_codegen.linking.stage import Stage, pack_params, prove
from pumpwatch_codegen.section import SMALL_INT_MAX, Section, malformed

UINT16_MAX = 2**16 - 1


def stage(section: Section) -> Stage:
    columns = site_features.columns(section)
    edges = section.integers("edges_q8", (len(columns), None), -site_hbos.EDGE_BIAS, site_hbos.EDGE_BIAS - 1)
    if (np.diff(edges) < 0).any():
        raise malformed("a histogram's edges are out of order")
    cells = edges.shape[1] + 1
    rarity = section.integers("rarity_q8", (len(columns), cells), 0, UINT16_MAX)
    rule = site_features.alarm_rule(section)
    return Stage(
        site_hbos.step,
        inputs={"features": site_features.stage(section)},
        tables={
            "params": pack_params(site_hbos, alarm_rule=rule, columns=len(columns), cells=cells),
            "columns": columns,
            "upper_edges": np.pad(edges + site_hbos.EDGE_BIAS, ((0, 0), (0, 1)), constant_values=UINT16_MAX),
            "rarity_q8": rarity,
        },
        state={"state": site_hbos.STATE_WORDS},
        bounds=[prove("the sum of the rarities", rarity.max(axis=1).sum(), "Raise alpha.", SMALL_INT_MAX)],
    )


def thresholds(section: Section) -> dict[int, int]:
    return {OUT_SCORE: section.integer("threshold", 0)}
