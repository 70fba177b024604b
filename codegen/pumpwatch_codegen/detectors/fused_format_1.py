"""`fused` as format-1 bundles hold it: features, then networks with their rules, and no guard."""

from pumpwatch.features.history import HISTORY_TICKS, SERIES_COUNT
from pumpwatch.format_1 import fused, fused_features, fused_history
from pumpwatch.kernels.network import ACTIVATION_MAX
from pumpwatch_codegen.detectors.fused_tables import networks
from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_codegen.features.network_table import network_table
from pumpwatch_codegen.linking.stage import Stage, pack_params
from pumpwatch_codegen.section import Section


def features_stage(section: Section) -> Stage:
    return Stage(
        fused_features.step,
        tables={"table": network_table(section, fused_features.STATISTIC_COUNT)},
        state={
            "state": fused_history.STATE_WORDS,
            "history": SERIES_COUNT * HISTORY_TICKS,
            "statistics": fused_features.STATISTIC_COUNT,
        },
    )


def stage(section: Section) -> Stage:
    layers, tables, state, bounds = networks(section)
    params = pack_params(
        fused,
        threshold=list(thresholds(section).values()),
        quiet_ticks=section.integers("quiet_ticks", (fused.FAULTS,), 1),
        silences=section.integers("silences", (fused.FAULTS,), 0, 2**fused.FAULTS - 1),
        **layers,
    )
    return Stage(
        fused.step,
        inputs={"features": features_stage(section)},
        tables={"params": params, **tables},
        state={"episodes": fused.FAULTS, **state},
        bounds=bounds,
    )


def thresholds(section: Section) -> dict[int, int]:
    return {
        fused.OUT_INFUSION + index: section.integer(f"{fault}_threshold", -ACTIVATION_MAX, ACTIVATION_MAX)
        for index, fault in enumerate(SCORED_FAULTS)
    }
