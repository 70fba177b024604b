"""Finds every loop that a step can reach, and what bounds it.

A `range` is bounded as it stands if it is made of constants, of the model's tables and of values clamped
between those. Any other loop needs a comment, on its line or the one above: `# At most ...`.
"""

import ast
import inspect
from typing import NamedTuple

# The arguments by which kernels take the tables that give sizes.
TABLES = {"params", "program", "layers", "rule", "lengths", "named", "plan", "charts", "matrices", "rows"}


class Loop(NamedTuple):
    module: object
    node: ast.For | ast.While
    is_bounded: bool

    def __str__(self):
        return f"{self.module.__name__}:{self.node.lineno}: {ast.unparse(self.node).splitlines()[0]}"


class Kernel:
    def __init__(self, module, tree):
        self.module, self.tree = module, tree
        self.varying = set()
        """Its arguments and variables that can depend on the samples."""

    def varies(self, node):
        if isinstance(node, ast.Name):
            return node.id in self.varying
        if isinstance(node, ast.Subscript):
            return node.value.id not in TABLES
        if isinstance(node, ast.IfExp):
            return self.varies(node.body) or self.varies(node.orelse)
        if isinstance(node, ast.Call):
            if node.func.id not in ("int", "range", "clamp"):
                return True
            return any(map(self.varies, node.args[node.func.id == "clamp" :]))
        return any(map(self.varies, ast.iter_child_nodes(node)))

    def flows(self, kernels):
        """Yield (kernel, name) for each variable, here or in a callee, that is given a varying value."""
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Assign) and self.varies(node.value):
                yield from ((self, name.id) for name in node.targets if isinstance(name, ast.Name))
            elif (isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name)) or (
                isinstance(node, ast.For) and self.varies(node.iter)
            ):
                yield self, node.target.id
            elif isinstance(node, ast.Call) and (callee := kernels.get(vars(self.module).get(node.func.id))):
                pairs = zip(callee.tree.args.args, node.args, strict=True)
                yield from ((callee, argument.arg) for argument, value in pairs if self.varies(value))


def functions_of(module):
    """Each of a module's own functions, and its syntax tree."""
    for tree in ast.parse(inspect.getsource(module)).body:
        if isinstance(tree, ast.FunctionDef):
            yield vars(module)[tree.name], tree


def reached_kernels(modules):
    every = {
        function: Kernel(module, tree)
        for module in modules
        for function, tree in functions_of(module)
        if hasattr(function, "is_kernel")
    }
    # `Watch.step` itself calls those of `integrity.py`.
    waiting = [f for f in every if f.__name__ == "step" or f.__module__.endswith(".integrity")]
    reached = {}
    while waiting:
        function = waiting.pop()
        kernel = reached[function] = every[function]
        names = (node.func.id for node in ast.walk(kernel.tree) if isinstance(node, ast.Call))
        waiting += {vars(kernel.module).get(name) for name in names} & every.keys() - reached.keys()
    return reached


def loops_of_steps(modules):
    kernels = reached_kernels(modules)
    while news := [
        (kernel, name)
        for each in kernels.values()
        for kernel, name in each.flows(kernels)
        if name not in kernel.varying
    ]:
        for kernel, name in news:
            kernel.varying.add(name)
    for kernel in kernels.values():
        lines = inspect.getsource(kernel.module).splitlines()
        for node in ast.walk(kernel.tree):
            if isinstance(node, ast.For | ast.While):
                is_stated = any("# At most " in line for line in lines[node.lineno - 2 : node.lineno])
                is_fixed = isinstance(node, ast.For) and not kernel.varies(node.iter)
                yield Loop(kernel.module, node, is_fixed or is_stated)
