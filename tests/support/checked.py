"""Runs the device code as plain Python, and fails wherever a 32-bit board would go wrong silently."""

import ast
from functools import cache
from types import SimpleNamespace

import numba
import numpy as np

from pumpwatch import Watch, viper
from pumpwatch.kernels.signature import sign_words
from pumpwatch_codegen.linking.link import Dialect, kernels_source, linked_name
from pumpwatch_codegen.linking.runtime import runtime_kernels
from pumpwatch_codegen.micropython.emit import model_source, stages_source


def _in_32_bits(value):
    if not -(2**31) <= value < 2**31:
        raise OverflowError(f"{value} is past 32 bits")
    return value


def shift_count(value):
    if not 0 <= value < 32:
        raise OverflowError(f"a shift by {value} differs between machines")
    return value


def small_int(value):
    if isinstance(value, int) and not -(2**30) <= value < 2**30:
        raise OverflowError(f"passing {value} would allocate")
    return value


def _call(function, node):
    return ast.Call(ast.Name(function, ast.Load()), [node], [])


class _Guard(ast.NodeTransformer):
    def visit_BinOp(self, node):
        self.generic_visit(node)
        if isinstance(node.op, ast.LShift | ast.RShift):
            node.right = _call("shift_count", node.right)
        return _call("_in_32_bits", node)

    def visit_UnaryOp(self, node):
        return _call("_in_32_bits", self.generic_visit(node))

    def visit_AugAssign(self, node):
        current = ast.parse(ast.unparse(node.target), mode="eval").body
        return ast.Assign([node.target], self.visit(ast.BinOp(current, node.op, node.value)))

    def visit_Call(self, node):
        self.generic_visit(node)
        if node.func.id not in ("int", "range"):
            node.args = [_call("small_int", argument) for argument in node.args]
        return node

    def visit_Return(self, node):
        if node.value is not None:
            node.value = _call("small_int", self.visit(node.value))
        return node


@cache
def _compiled_signature():
    source = ast.parse(kernels_source([sign_words], Dialect())).body[0]
    source.decorator_list = []
    exec(ast.unparse(source), namespace := dict(vars(viper)))
    return numba.njit(namespace[source.name])


def _quick_signature(result, words, start, stop):
    _compiled_signature()(np.asarray(result.items), np.asarray(words.items), start, stop)


def _execute(source):
    tree = ast.fix_missing_locations(_Guard().visit(ast.parse(source.replace("import micropython\n", ""))))
    namespace = vars(viper) | {"_in_32_bits": _in_32_bits, "shift_count": shift_count, "small_int": small_int}
    exec(compile(ast.unparse(tree), "<checked device code>", "exec"), namespace)
    return namespace


def checked_kernel(kernel):
    """Return one kernel with guards. Give it NumPy arrays of int32, uint16 or uint8."""
    return _execute(kernels_source([kernel], Dialect()))[linked_name(kernel)]


def checked_module(model):
    """Return what `from pumpwatch import model` gives on a board."""
    stages = _execute(stages_source(model, Dialect()))
    # It passes over the whole state, and has tests of its own.
    stages[linked_name(sign_words)] = _quick_signature
    namespace = {kernel.__name__: stages[linked_name(kernel)] for kernel in runtime_kernels(model)}
    namespace["advance"] = stages["advance"]
    exec(model_source(model).partition("\n")[2], namespace)
    return SimpleNamespace(**namespace)


def run_checked(model, samples):
    """The same as `Engine(model).feed(samples)`, through the real `Watch`."""
    watch = Watch(checked_module(model))
    outputs = []
    for row in np.asarray(samples).tolist():
        watch.step(*row[:6], row[6:])
        outputs.append(watch._arena[: model.output_words])
    return np.array(outputs, np.int32)
