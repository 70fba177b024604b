"""Fits the personal methods to one person's own record. It needs only the base install."""

import logging
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pumpwatch_codegen.bundle import Bundle, load_bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.model import assemble
from pumpwatch_host.detectors import is_personal, trainer
from pumpwatch_host.learned_from import with_learned_from
from pumpwatch_host.scoring.events import faulty_rows, without_faults
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, Trace
from pumpwatch_host.training.train import library_versions

log = logging.getLogger("pumpwatch")

# Sensors drop out and warm up, so a day of wear holds fewer readings than rows.
USUAL_COVERAGE = 0.85


def fit_bundle(
    trace: Trace,
    bundle: Bundle | None = None,
    detectors: Iterable[str] | None = None,
    seed: int = 0,
    guard: bool = False,
) -> Bundle:
    """Return `bundle` (None: the shipped one) with `detectors` (None: all personal) fitted to `trace`.

    Known faults and their recovery are left out, or they would be learned as normal. With `guard`, the
    fitted detectors stay under the alarm system.
    """
    bundle = bundle or load_bundle()
    personal = [name for name in bundle.detectors if is_personal(name)]
    wanted = [detectors] if isinstance(detectors, str) else list(detectors or ["all"])
    names = personal if "all" in wanted else list(bundle.choose(wanted))
    if not names or not set(names) <= set(personal):
        raise PumpwatchError(
            f"only personal methods can be fitted, and this bundle has: {', '.join(personal) or 'none'}. "
            "To adapt fused, use `pumpwatch calibrate`."
        )
    outside = " outside its known faults" if trace.faults else ""
    if trace.faults:
        hours = faulty_rows(trace).sum() / ROWS_PER_HOUR
        log.info("Left out: %.0f hours of known faults and their recovery.", hours)
        trace = without_faults(trace)
    days = min(trace.days, np.isfinite(trace.glucose_mgdl).sum() / ROWS_PER_DAY / USUAL_COVERAGE)
    needs_longest = max(names, key=lambda name: trainer(name).FIT_DAYS)
    if days < trainer(needs_longest).FIT_DAYS:
        raise PumpwatchError(
            f"the record has {np.floor(days * 10) / 10:.1f} days of readings{outside}, and "
            f"{needs_longest} needs {trainer(needs_longest).FIT_DAYS} days. Give a longer record."
        )
    assemble(bundle, names)
    for name in names:
        population = bundle.sections[name]
        section = with_learned_from(trainer(name).fit(population, trace, seed), [trace], population)
        fitted = {"days": round(trace.days, 1), "seed": seed, "libraries": library_versions()}
        # The population's figures were not measured on this model.
        figures = {} if section.figures == population.figures else section.figures
        origin = {**population.origin, **section.origin, "fitted_to_one_person": fitted}
        section = replace(section, figures=figures, origin=origin, format=population.format)
        bundle = bundle.with_section(
            name, section.with_guard() if guard or population.keeps_guard else section
        )
    assemble(bundle, names)
    return bundle
