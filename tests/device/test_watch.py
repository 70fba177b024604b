import ast
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pumpwatch
from pumpwatch import ModelRefused, Watch, codes
from pumpwatch.inputs import sample
from pumpwatch.kernels import matrix, quantized, trees
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.linking.link import Dialect, kernels_source
from pumpwatch_codegen.micropython.build import compile_model, compile_mpy
from pumpwatch_codegen.model import assemble
from pumpwatch_codegen.tables.quantized import scale_words, sigmoid_table
from pumpwatch_codegen.tables.trees import pack_trees
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.forests import forest_sums
from pumpwatch_host.simulation import Cohort, simulate_person
from support.checked import checked_kernel, checked_module, run_checked
from support.samples import extreme_samples

BAD_DATA = """
import micropython
from pumpwatch import Watch, model
def main():
    watch = Watch(model)
    odd = [None, -1, 0, True, 129.7, -2.5, float("nan"), float("inf"), 1e30, 2**30, 2**70, -2**70]
    odd += ["9", b"", [], ()]
    statuses = [0] * len(odd)
    micropython.heap_lock()
    for index in range(len(odd)):
        value = odd[index]
        watch.step(10 * index, value, value, value, value, value)
        statuses[index] = watch.status()
        watch.step(value, 120)
        watch.reset()
    micropython.heap_unlock()
    print(statuses)
main()
"""

UNLOCKED_STEPS = """
import micropython
from pumpwatch import Watch, model
def main():
    watch = Watch(model)
    buffer = bytearray(watch.snapshot_bytes)
    before = micropython.mem_total()
    for row in range(900):
        watch.step(5 * row, 100 + row % 200, basal_mu=80)
        watch.status() + watch.score(1) + watch.risk()
        watch.priority() + watch.confidence() + watch.alarms()
    watch.snapshot(buffer)
    watch.restore(buffer, 4500)
    print(micropython.mem_total() - before)
main()
"""


@cache
def lisa_of(bundle):
    return assemble(load_bundle(bundle), "lisa")


def test_step_never_raises_on_data_even_with_the_heap_locked(target):
    target.put_files(compile_model(assemble(detectors="lisa"), target.board).files)
    statuses = ast.literal_eval(target.execute(BAD_DATA))
    assert statuses == [codes.WARMING_UP if index == 4 else codes.NO_READING for index in range(16)]


def test_nothing_is_allocated_even_without_the_lock(unix):
    unix.put_files(compile_model(assemble(detectors="all"), unix.board).files)
    assert unix.execute(UNLOCKED_STEPS).strip() == "0"


def test_no_fault_can_be_told_from_cannot_judge():
    watch = Watch(checked_module(assemble(detectors="lisa")))
    assert watch.status() == codes.WARMING_UP
    for row in range(288):
        assert watch.status() != codes.JUDGING
        watch.step(5 * row, 110, 80)
    assert (watch.step(1440, 110, 80), watch.status()) == (0, codes.JUDGING)
    assert (watch.step(1445, None, 80), watch.status()) == (0, codes.NO_READING)
    assert (watch.step(1445, 110, 80), watch.status()) == (0, codes.BAD_TIME)


@pytest.mark.parametrize(
    ("name", "value", "problem"),
    [
        ("FORMAT", 1, "format"),
        ("STATE_WORDS", (1, 2), "checksum"),
        ("TABLES", (b"\0" * 16, b"1234"), "checksum"),
    ],
)
def test_a_changed_model_is_refused(name, value, problem):
    module = checked_module(assemble(detectors="lisa"))
    setattr(module, name, value)
    with pytest.raises(ModelRefused, match=problem):
        Watch(module)


def test_no_detector_looks_ahead_or_minds_how_the_samples_are_batched():
    model = assemble(detectors="all")
    samples = to_samples(simulate_person(Cohort(days=4, dropouts_per_day=3), 0))
    whole, engine = Engine(model).feed(samples), Engine(model)
    assert np.array_equal(whole, np.vstack([engine.feed(part) for part in np.array_split(samples, 170)]))


@pytest.mark.parametrize(
    "bundle", [None, Path(__file__).parents[1] / "stored/format-1/bundle.pwb"], ids=["shipped", "format 1"]
)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1, 3, 5, 5, 5, 7, 20, 31, 45, -5, -60, 2**29]), st.integers(-1, 1200))
    )
)
def test_the_host_engine_equals_watch_on_any_clock(bundle, rows):
    model, samples = lisa_of(bundle), extreme_samples(len(rows) + 1)
    samples[:, sample.IN_MINUTES] = np.cumsum([0, *(step for step, _ in rows)]) & sample.MINUTES_MASK
    samples[1:, sample.IN_GLUCOSE_MGDL] = [reading for _, reading in rows]
    assert np.array_equal(Engine(model).feed(samples), run_checked(model, samples))


def test_a_build_imports_only_built_ins_and_links_only_its_detectors():
    sources = compile_model(assemble(detectors="lisa")).sources
    nodes = [node for source in sources.values() for node in ast.walk(ast.parse(source))]
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert {name.split(".")[0] for name in imported} == {"pumpwatch", "micropython", "array", "sys"}
    assert "lisa_step" in sources["pumpwatch/stages.py"]
    assert "lstm" not in sources["pumpwatch/stages.py"]


def test_the_device_code_has_no_floats():
    for path in Path(pumpwatch.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            assert not isinstance(node, ast.Div), path
            assert not isinstance(getattr(node, "value", None), float), path


def test_the_checked_mode_catches_what_a_board_would_not():
    multiply, weights = checked_kernel(matrix.multiply_int8), np.full(4, 255, np.uint8)
    with pytest.raises(OverflowError):
        multiply(np.zeros(1, np.int32), np.full(4, 2**23, np.int32), weights, 1 << 16 | 4)
    with pytest.raises(IndexError):
        multiply(np.zeros(1, np.int32), np.ones(4, np.int32), weights, 2 << 16 | 4)


@pytest.mark.emulator
@pytest.mark.parametrize("thumb", [True, False])
def test_assembly_kernels_equal_the_portable_ones(pico, thumb):
    kernels = [matrix.multiply_int8, trees.sum_leaves, quantized.rescale, quantized.sigmoid_q15]
    source = kernels_source(kernels, Dialect(thumb=thumb))
    assert source.count("asm_thumb") == len(kernels) * thumb
    rng = np.random.default_rng(0)
    section = load_bundle().sections["lstm_forest"]
    forest = pack_trees(section, 16)
    lines = ["from array import array", "from kernels import *", "nodes = open('nodes', 'rb').read()"]
    expected = []
    for rows, columns, most in [(1, 4, 1), (3, 8, 255), (64, 16, 255), (5, 128, 32767)]:
        weights = rng.choice([-128, 127, *rng.integers(-128, 128, 20)], (rows, columns))
        vector = rng.integers(-most, most + 1, columns)
        lines += [
            f"out = array('i', [7] * {rows + 1})",
            f"weights = {(weights + 128).astype('u1').tobytes()!r}",
            f"matrix_multiply_int8(out, array('i', {vector.tolist()}), weights, {rows << 16 | columns})",
            "print(list(out))",
        ]
        expected.append([*(weights @ vector).tolist(), 7])
    latents = rng.integers(-128, 128, (40, 16))
    lines += [f"roots = array('H', {forest.roots.tolist()})", f"latents = {latents.tolist()}"]
    for span in (range(len(forest.roots)), range(2, 5), range(3, 3)):
        packed = span.start << 16 | span.stop
        lines.append(f"print([trees_sum_leaves(array('i', row), nodes, roots, {packed}) for row in latents])")
        expected.append(forest_sums(section, latents, span).tolist())
    scales = np.array([0, *(word for factor in (3e-7, 0.001, 0.3, 0.7, 2.5) for word in scale_words(factor))])
    sizes = quantized.RESCALE_MAX >> rng.integers(2, 30, 200)
    points = np.r_[-32768, 32767, -1, 0, rng.integers(-32768, 32768, 400) >> rng.integers(0, 8, 400)]
    for kernel, values, table, counts in [
        (quantized.rescale, rng.integers(-sizes, sizes), scales.astype("i"), (1, 5 << 16 | 40)),
        (quantized.sigmoid_q15, points, sigmoid_table().astype("H"), (len(points),)),
    ]:
        lines += [
            f"values, table = array('i', {values.tolist()}), array('{table.dtype.char}', {table.tolist()})",
            f"quantized_{kernel.__name__}(values, table, *{counts})",
            "print(list(values))",
        ]
        checked_kernel(kernel)(values := values.astype("i"), table, *counts)
        expected.append(values.tolist())
    pico.put_files(
        {
            "kernels.mpy": compile_mpy(source, "kernels.py", "armv6m"),
            "nodes": forest.nodes.astype("<i4").tobytes(),
            "check.mpy": compile_mpy("\n".join(lines), "check.py", "armv6m"),
        }
    )
    assert [ast.literal_eval(line) for line in pico.execute("import check").splitlines()] == expected


def test_a_record_from_before_1970_keeps_its_time_of_day():
    trace = simulate_person(Cohort(days=2), 0)
    shifted = replace(trace, time=trace.time - (trace.time[0] - np.datetime64("1969-12-31")))
    minutes = to_samples(shifted)[:, sample.IN_MINUTES]
    assert np.array_equal(minutes % 1440, trace.minute_of_day) and set(np.diff(minutes)) == {5}
