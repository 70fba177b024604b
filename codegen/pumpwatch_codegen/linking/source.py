"""Reads the device package's source, and folds its named constants into literals.

MicroPython folds `const()` only within one file, and viper would look an imported name up as an object.
"""

import ast
import copy
import importlib
import inspect
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any


@cache
def _parsed(module: str) -> ast.Module:
    return ast.parse(inspect.getsource(importlib.import_module(module)))


def syntax_tree(module: str) -> ast.Module:
    return copy.deepcopy(_parsed(module))


def function_tree(module: str, name: str) -> ast.FunctionDef | None:
    for node in _parsed(module).body:
        if isinstance(node, ast.FunctionDef) and node.name == name:
            return copy.deepcopy(node)
    return None


def assigned_names(module: str) -> list[str]:
    """The names that `module` defines by assignment, as opposed to importing."""
    return [
        target.id
        for node in _parsed(module).body
        if isinstance(node, ast.Assign)
        for target in node.targets
        if isinstance(target, ast.Name)
    ]


def is_constant(namespace: Mapping[str, Any], name: str) -> bool:
    return name.isupper() and type(namespace.get(name)) is int


class DropBranches(ast.NodeTransformer):
    """Drops each branch of an `if` that begins by calling one of the `unused` kernels."""

    def __init__(self, module: str, unused: Collection[Any]) -> None:
        namespace = vars(importlib.import_module(module))
        self.names = {name for name, value in namespace.items() if callable(value) and value in unused}

    def visit_If(self, node: ast.If) -> ast.If | list[ast.stmt]:
        self.generic_visit(node)
        match node.body[0]:
            case ast.Expr(value=ast.Call(func=ast.Name(id=name))) if name in self.names:
                return node.orelse
        return node


class FoldConstants(ast.NodeTransformer):
    """Replaces upper-case integer names with their values, and drops docstrings."""

    def __init__(self, module: str) -> None:
        self.namespace = vars(importlib.import_module(module))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if isinstance(node.ctx, ast.Load) and is_constant(self.namespace, node.id):
            return ast.parse(repr(self.namespace[node.id]), mode="eval").body
        return node

    def visit_Expr(self, node: ast.Expr) -> ast.AST:
        is_docstring = isinstance(node.value, ast.Constant) and isinstance(node.value.value, str)
        return ast.Pass() if is_docstring else self.generic_visit(node)

    def generic_visit(self, node: ast.AST) -> ast.AST:
        super().generic_visit(node)
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [line for line in node.body if not isinstance(line, ast.Pass)] or [ast.Pass()]
        return node
