"""Hands the device's kernels to Numba, each with a loop over many ticks.

The source is kept in the cache under its own hash, so that Numba's cache can never be stale.
"""

import ast
import atexit
import hashlib
import importlib.util
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from pumpwatch.detectors import report
from pumpwatch.inputs import sample
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import cache_dir, write_atomically
from pumpwatch_codegen.linking.link import Dialect, RewriteLoads, link_kernels, linked_name
from pumpwatch_codegen.linking.stage import FORMAT_1_SAMPLE_STAGE, SAMPLE_STAGE, SIGNALS_SAMPLE_STAGE, Kernel

HEADER = """from numba import int64, njit, uint64

kernel = njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
loop = njit(error_model="numpy", _nrt=False, cache=True, nogil=True)
"""

SAMPLE_LOOP = """@loop
def run(ticks, last_ticks, out, rows, state):
    tick = 0
    for row in range(len(rows)):
        due = 1
        while due:
            due = {step}(out, rows[row], state)
            for word in range(len(out)):
                ticks[tick, word] = out[word]
            tick += 1
        last_ticks[row] = tick - 1
"""

STAGE_LOOP = """@loop
def run(outs, is_detector, ticks, {parameters}):
    for tick in range(len(outs)):
        if ticks[tick, {accepted}]:
            {step}({arguments})
        elif is_detector:
            {between_ticks}(out, ticks[tick])
        for word in range(len(out)):
            outs[tick, word] = out[word]
"""

MAP_LOOP = """@loop
def run(results, rows, {others}):
    for row in range(len(rows)):
        results[row] = {kernel}(rows[row], {others})
"""


def _cast(kind: str, value: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(kind), [value], [])


class _ForNumba(RewriteLoads):
    def load(self, node: ast.Subscript, pointer_type: str) -> ast.expr:
        # Numba would keep arithmetic on two unsigned loads unsigned.
        return _cast("int64", node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        # An unsigned index spares the test for a negative one, which stops vectorisation.
        node.slice = _cast("uint64", node.slice)
        return super().visit_Subscript(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.func, ast.Name) and "_" in node.func.id:
            # Numba would compile a kernel anew for each literal argument.
            node.args = [
                value if isinstance(value, ast.Name) and value.id in self.pointers else _cast("int64", value)
                for value in node.args
            ]
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        super().visit_FunctionDef(node)
        node.decorator_list = [ast.Name("kernel")]
        node.returns = None
        for argument in node.args.args:
            argument.annotation = None
        return node


@cache
def compiled_loop(
    step: Kernel, per_tick: frozenset[str] = frozenset(), between_ticks: Kernel = report.hold_report
) -> Callable[..., Any]:
    """Return `step`'s loop. The arguments in `per_tick` are given as one row a tick."""
    if step in (SAMPLE_STAGE.step, SIGNALS_SAMPLE_STAGE.step, FORMAT_1_SAMPLE_STAGE.step):
        entries, loop = [step], SAMPLE_LOOP.format(step=linked_name(step))
    else:
        names = [name for name in step.__annotations__ if name != "return"]
        entries = [step, between_ticks]
        loop = STAGE_LOOP.format(
            step=linked_name(step),
            parameters=", ".join(names),
            arguments=", ".join(f"{name}[tick]" if name in per_tick else name for name in names),
            accepted=sample.OUT_ACCEPTED,
            between_ticks=linked_name(between_ticks),
        )
    return _compile(entries, loop)


@cache
def compiled_map(kernel: Kernel) -> Callable[..., Any]:
    """Return a loop `(results, rows, *others)` that gives `kernel` each row as its first argument."""
    others = [name for name in kernel.__annotations__ if name != "return"][1:]
    return _compile([kernel], MAP_LOOP.format(kernel=linked_name(kernel), others=", ".join(others)))


def _compile(entries: list[Kernel], loop: str) -> Callable[..., Any]:
    kernels = [ast.unparse(_ForNumba().visit(tree)) for tree in link_kernels(entries, Dialect())]
    run: Callable[..., Any] = _import_source("\n\n".join([HEADER, *kernels, loop])).run
    return run


def _import_source(source: str) -> Any:
    name = f"pumpwatch_jit_{hashlib.sha256(source.encode()).hexdigest()[:20]}"
    path = cache_dir("kernels") / f"{name}.py"
    try:
        if not path.is_file() or path.read_bytes() != source.encode():
            write_atomically(path, source)
    except (PumpwatchError, OSError):
        # Without a usable cache, every run compiles.
        path = Path(tempfile.mkdtemp()) / path.name
        atexit.register(shutil.rmtree, path.parent, ignore_errors=True)
        write_atomically(path, source)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
