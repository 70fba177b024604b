import importlib
import pkgutil

import numpy as np

import pumpwatch
from pumpwatch.inputs.clock import LONGEST_BRIDGED_TICKS
from pumpwatch_codegen.model import Model
from support.checked import checked_module
from support.loops import loops_of_steps

PLANTED = """
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

@micropython.viper
def helper(out: ptr32, fixed: int, passed_on: int):
    for _ in range(fixed): pass
    for _ in range(passed_on): pass

@micropython.viper
def step(out: ptr32, sample: ptr32, params: ptr32):
    for _ in range(params[0] + 3): pass
    for _ in range(int(clamp(sample[0], 0, 9))): pass
    for _ in range(int(clamp(0, sample[0], 9))): pass
    for _ in range(sample[1]): pass
    while out[0]: pass
    while out[1]: pass  # At most once.
    pass
    helper(out, params[1], 2 * sample[2])
"""


def unbounded(modules):
    return sorted(str(loop) for loop in loops_of_steps(modules) if not loop.is_bounded)


def test_every_loop_that_a_step_can_reach_has_a_fixed_or_a_stated_bound():
    found = pkgutil.walk_packages(pumpwatch.__path__, "pumpwatch.")
    modules = [importlib.import_module(each.name) for each in found if not each.ispkg]
    assert len(list(loops_of_steps(modules))) > 100
    assert unbounded(modules) == []


def test_a_loop_that_the_samples_steer_is_found(tmp_path, monkeypatch):
    (tmp_path / "planted_loops.py").write_text(PLANTED)
    monkeypatch.syspath_prepend(tmp_path)
    found = unbounded([importlib.import_module("planted_loops")])
    assert {each.partition(": ")[2] for each in found} == {
        "for _ in range(passed_on):",
        "for _ in range(int(clamp(0, sample[0], 9))):",
        "for _ in range(sample[1]):",
        "while out[0]:",
    }


def test_no_gap_makes_a_step_run_more_ticks_than_it_may_bridge():
    model, ticks = checked_module(Model({}, [])), []
    advance = model.advance

    def counted(*buffers):
        ticks[-1] += 1
        return advance(*buffers)

    model.advance = counted
    watch = pumpwatch.Watch(model)
    gaps_min = np.random.default_rng(0).choice([*range(-3, 40), 200, 5000, 2**20], 600)
    for minutes in (100 + gaps_min.cumsum()).tolist():
        ticks.append(0)
        watch.step(minutes, 120)
    assert max(ticks) == LONGEST_BRIDGED_TICKS
