"""The trees that fine-tuning adds to `fused`: a stage for each forest, after the personal thresholds."""

from pumpwatch.detectors import tuned_trees
from pumpwatch.features import tuned_inputs
from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_codegen.linking.stage import Stage, pack_params
from pumpwatch_codegen.section import Section, malformed
from pumpwatch_codegen.tables.trees import pack_trees

FORESTS = "tuned_forests"
"""The setting that lists each forest's own settings."""
MOST_FORESTS = 24
LONGEST_MEAN_MIN = 120


def array_prefix(number: int) -> str:
    return f"tuned_{number}_"


def forests_of(section: Section) -> list[Section]:
    """Each as a section of its own."""
    listed = section.settings.get(FORESTS, [])
    if not isinstance(listed, list) or len(listed) > MOST_FORESTS or {*map(type, listed)} - {dict}:
        raise malformed(f"the setting {FORESTS} must list up to {MOST_FORESTS} tables")
    return [part_of(section, array_prefix(number), settings) for number, settings in enumerate(listed)]


def part_of(section: Section, prefix: str, settings: dict[str, object]) -> Section:
    arrays = {
        key.removeprefix(prefix): each for key, each in section.arrays.items() if key.startswith(prefix)
    }
    return Section(settings, arrays)


def inputs_stage(features: Stage) -> Stage:
    return Stage(tuned_inputs.step, inputs={"features": features}, state={"past": tuned_inputs.PAST_TICKS})


def threshold_shift(section: Section, forest: Section) -> int:
    """How far the fault's threshold has moved since the forest was tuned. The forest's level follows it."""
    fault = forest.choice("fault", SCORED_FAULTS)
    return section.integer(f"{fault}_threshold") - forest.integer("tuned_at_threshold")


def with_tuned_trees(margins: Stage, features: Stage, section: Section) -> Stage:
    """The stage that gives `fused`'s margins: `margins` itself, unless `section` was fine-tuned."""
    for forest in forests_of(section):
        trees = pack_trees(forest, tuned_inputs.OUT_WORDS)
        level = forest.integer("level") + threshold_shift(section, forest)
        if abs(level) > tuned_trees.SUM_MAX:
            raise malformed("a fine-tuned forest's level lies beyond any sum of its trees")
        params = pack_params(
            tuned_trees,
            fault=SCORED_FAULTS.index(forest.settings["fault"]),
            trees=len(trees.roots),
            mean_min=forest.integer("mean_min", 1, LONGEST_MEAN_MIN),
            level=level,
        )
        margins = Stage(
            tuned_trees.step,
            inputs={"margins": margins, "inputs": inputs_stage(features)},
            tables={"params": params, "nodes": trees.nodes, "roots": trees.roots},
            bounds=[trees.bound],
        )
    return margins
