"""Puts each kernel that has one caller into that caller, and a small one into each loop that calls it.

Viper's code lives in RAM, and a function's entry, exit, call and object take some 300 bytes of it. A call
also takes longer than all of a small kernel's own work.
"""

import ast
import copy
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from pumpwatch_codegen.linking.stage import POINTER_TYPES

# Past this many locals, ARMv6-M cannot reach the last with one instruction.
MOST_LOCALS = 200
SMALL_STATEMENTS = 4

Kernels = dict[str, ast.FunctionDef]


def inline_calls(kernels: Sequence[ast.FunctionDef], entries: Collection[str]) -> list[ast.FunctionDef]:
    """`kernels` come callees first, and are changed in place. Those in `entries` stay functions."""
    calls = Counter(_called(node) for kernel in kernels for node in ast.walk(kernel))
    once: Kernels = {}
    small: Kernels = {}
    for kernel in kernels:
        ast.fix_missing_locations(_Inliner(kernel, once, small, calls).visit(kernel))
        if kernel.name in entries or not _can_inline(kernel):
            continue
        if calls[kernel.name] == 1:
            once[kernel.name] = kernel
        elif _is_small(kernel):
            small[kernel.name] = kernel
    return [kernel for kernel in kernels if kernel.name in entries or calls[kernel.name]]


def _called(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _assigned(kernel: ast.FunctionDef) -> set[str]:
    names = (node for node in ast.walk(kernel) if isinstance(node, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Store)}


def _returns(node: ast.AST) -> list[ast.Return]:
    return [inner for inner in ast.walk(node) if isinstance(inner, ast.Return)]


def _can_inline(kernel: ast.FunctionDef) -> bool:
    """A return becomes a `break`, which could not leave a loop of the kernel's own."""
    loops = (node for node in ast.walk(kernel) if isinstance(node, ast.For | ast.While))
    return ast.unparse(kernel.decorator_list[0]) == "micropython.viper" and not any(map(_returns, loops))


def _is_small(kernel: ast.FunctionDef) -> bool:
    nodes = [node for statement in kernel.body for node in ast.walk(statement)]
    is_plain = not any(isinstance(node, ast.For | ast.While | ast.Call) for node in nodes)
    return is_plain and sum(isinstance(node, ast.stmt) for node in nodes) <= SMALL_STATEMENTS


def _assignment(name: str, value: ast.expr) -> ast.Assign:
    """With the cast that a call makes of a comparison's result, or of another call's."""
    as_int = value if _called(value) == "int" else ast.Call(ast.Name("int", ast.Load()), [value], [])
    return ast.Assign([ast.Name(name, ast.Store())], as_int, lineno=0)


class _Inliner(ast.NodeTransformer):
    """Only a call that is the first thing that its statement evaluates can go in front of the statement."""

    def __init__(
        self, caller: ast.FunctionDef, once: Kernels, small: Kernels, calls: Counter[str | None]
    ) -> None:
        """`calls` counts those that are left, by name."""
        self.callees, self.small, self.calls = once, small, calls
        self.locals = _assigned(caller) | {argument.arg for argument in caller.args.args}

    def visit_For(self, node: ast.For) -> ast.AST:
        outside, self.callees = self.callees, self.callees | self.small
        self.generic_visit(node)
        self.callees = outside
        return node

    def visit_Expr(self, node: ast.Expr) -> ast.AST | list[ast.stmt]:
        return self._expand(node.value)[0] or node

    def visit_Assign(self, node: ast.Assign) -> list[ast.stmt]:
        before, node.value = self._expand(node.value)
        return [*before, node]

    def visit_Return(self, node: ast.Return) -> list[ast.stmt]:
        before, node.value = self._expand(node.value) if node.value else ([], None)
        return [*before, node]

    def visit_If(self, node: ast.If) -> list[ast.stmt]:
        before, node.test = self._expand(node.test)
        self.generic_visit(node)
        return [*before, node]

    def _expand(self, value: ast.expr) -> tuple[list[ast.stmt], ast.expr]:
        """The statements that replace a call, and the variable that then holds its result."""
        call = value.args[0] if isinstance(value, ast.Call) and _called(value) == "int" else value
        callee = self.callees.get(_called(call) or "")
        if callee is None or len(self.locals) + len(_assigned(callee)) + len(callee.args.args) > MOST_LOCALS:
            return [], value
        assert isinstance(call, ast.Call)
        self.calls[callee.name] -= 1
        assigned = _assigned(callee)
        names = {name: self._fresh(name) for name in sorted(assigned)}
        statements: list[ast.stmt] = []
        for parameter, given in zip(callee.args.args, call.args, strict=True):
            is_pointer = ast.unparse(parameter.annotation or parameter) in POINTER_TYPES
            if isinstance(given, ast.Name) and (is_pointer or parameter.arg not in assigned):
                names[parameter.arg] = given.id
            else:
                local = names.get(parameter.arg) or names.setdefault(
                    parameter.arg, self._fresh(parameter.arg)
                )
                statements.append(_assignment(local, given))
        result = self._fresh("result") if callee.returns else ""
        return statements + _Body(names, result).of(copy.deepcopy(callee)), ast.Name(result, ast.Load())

    def _fresh(self, stem: str) -> str:
        name, number = stem, 1
        while name in self.locals:
            number += 1
            name = f"{stem}_{number}"
        self.locals.add(name)
        return name


class _Body(ast.NodeTransformer):
    def __init__(self, names: dict[str, str], result: str) -> None:
        self.names, self.result = names, result

    def of(self, kernel: ast.FunctionDef) -> list[ast.stmt]:
        returns_early = any(node is not kernel.body[-1] for node in _returns(kernel))
        body = self.generic_visit(ast.Module(kernel.body, [])).body  # type: ignore[attr-defined]
        body = body[:-1] if isinstance(body[-1], ast.Break) else body
        return [ast.While(ast.Constant(True), [*body, ast.Break()], [])] if returns_early else body

    def visit_Name(self, node: ast.Name) -> ast.Name:
        return ast.Name(self.names.get(node.id, node.id), node.ctx)

    def visit_Return(self, node: ast.Return) -> Iterator[ast.stmt]:
        if node.value:
            yield _assignment(self.result, self.visit(node.value))
        yield ast.Break()
