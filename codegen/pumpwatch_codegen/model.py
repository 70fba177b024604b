"""From a bundle's sections to the model that board and host both run."""

from collections.abc import Iterable, Mapping

from pumpwatch_codegen.bundle import Bundle, load_bundle
from pumpwatch_codegen.detectors import detector_module
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.features import with_one_history
from pumpwatch_codegen.linking.alarms import USUAL_RULES, under_alarm_system
from pumpwatch_codegen.linking.model import WORD_BYTES as WORD_BYTES
from pumpwatch_codegen.linking.model import Model as Model
from pumpwatch_codegen.linking.stage import FORMAT_1_SAMPLE_STAGE, SAMPLE_STAGE
from pumpwatch_codegen.section import Section


def assemble(
    bundle: Bundle | None = None, detectors: Iterable[str] | str | None = None, guard: bool = False
) -> Model:
    """Check the chosen detectors of `bundle` (None: the shipped one), prove their bounds, lay them out.

    With `guard`, the published detectors are under the alarm system too.
    """
    bundle = bundle or load_bundle()
    sections = {name: bundle.sections[name] for name in bundle.choose(detectors)}
    return assemble_sections(sections, guard, bundle.sections.get("fused"))


def assemble_sections(
    sections: Mapping[str, Section], guard: bool = False, fused: Section | None = None
) -> Model:
    """The alarm system's limits are those of the bundle's `fused`, where it has any."""
    stages = {}
    for name, section in sections.items():
        try:
            stages[name] = detector_module(name).stage(section)
        except PumpwatchError as error:
            raise PumpwatchError(f"{name}: {error}") from error
    stages = with_one_history(stages)
    fused = sections.get("fused", fused)
    rules = USUAL_RULES if fused is None or fused.format == 1 else fused
    guarded = {
        name: stage
        for name, stage in stages.items()
        if guard or stage.is_scorer or sections[name].keeps_guard
    }
    newest_format = max(section.format for section in sections.values())
    # Guarded detectors come first, since firmware asks detector 0 about the guard.
    return Model(
        under_alarm_system(guarded, rules) | {name: stages[name] for name in stages if name not in guarded},
        sample=FORMAT_1_SAMPLE_STAGE if newest_format == 1 and not guard else SAMPLE_STAGE,
        bundle_format=newest_format,
    )
