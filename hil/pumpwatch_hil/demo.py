"""The whole path in one go: simulate, (train,) build, replay, and report."""

import logging
from dataclasses import dataclass
from pathlib import Path

from pumpwatch_codegen.build_folder import write_build
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.micropython.build import Build
from pumpwatch_hil.replaying import Replay, replay
from pumpwatch_hil.reports import write_report
from pumpwatch_hil.targets import choose_target
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate_person
from pumpwatch_host.traces import Trace, write_trace

log = logging.getLogger("pumpwatch")

# Of the seeds 0 to 29 for `DEMO_PERSON`. A test counts them.
SEEDS_THAT_CATCH_EVERY_FAULT = 5
SEED_NOTE = (
    "This week is an illustration, not a measurement. Its random seed was picked: the shipped fused "
    f"detector catches every fault with {SEEDS_THAT_CATCH_EVERY_FAULT} of the 30 seeds that were tried."
)
DEMO_PERSON = Cohort(
    people=1,
    days=7,
    seed=25,
    faults=(
        FaultPlan("compression", at_hours=2 * 24 + 3, duration_min=(60, 60)),
        FaultPlan("meal", at_hours=2 * 24 + 16, size=(70, 70)),
        FaultPlan("stuck", at_hours=3 * 24 + 9, duration_min=(180, 180)),
        FaultPlan("infusion", at_hours=4 * 24),
        FaultPlan("spike", at_hours=5 * 24 + 2, size=(45, 45)),
        FaultPlan("jump", at_hours=5 * 24 + 10, duration_min=(180, 180)),
        FaultPlan("amplitude_loss", at_hours=6 * 24, duration_min=(1440, 1440)),
    ),
)


@dataclass(frozen=True)
class Demo:
    trace: Trace
    build: Build
    replay: Replay
    report: Path


def run_demo(folder: StrPath, train: bool = False, *, show_unit: str | None = None) -> Demo:
    """Write a trace, a build and a report into `folder`; with `train`, from a small bundle trained there."""
    folder = Path(folder)
    if train:
        from pumpwatch_host.training import load_recipe, train_bundle

        bundle = train_bundle(load_recipe("small"), folder / "demo.pwb")
    else:
        bundle = load_bundle()
    detectors = "all" if train else None
    log.info("Simulating a week with one of each fault")
    trace = simulate_person(DEMO_PERSON, 0)
    write_trace(trace, folder / "demo.csv")
    log.info("Building for the Pico")
    build = write_build(folder / "build", bundle, detectors)
    target = choose_target(None)
    log.info("Replaying on %s", target)
    replayed = replay(trace, bundle, detectors, target=target)
    write_report(
        folder / "report.html",
        [trace],
        bundle,
        detectors,
        replays=[replayed],
        show_unit=show_unit,
        note=SEED_NOTE,
    )
    return Demo(trace, build, replayed, folder / "report.html")
