"""Reads a viper kernel for translation: its signature, comments, constants, callees and what it writes."""

import ast
import importlib
import inspect
import io
import tokenize
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cache

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.linking.link import PUBLIC_CONSTANTS_MODULE
from pumpwatch_codegen.linking.source import DropBranches, function_tree, is_constant, syntax_tree
from pumpwatch_codegen.linking.stage import Kernel

UNSPOKEN_PACKAGES = ("pumpwatch", "inputs", "features", "detectors", "alarms", "storage", "kernels")
ELEMENT_TYPES = {"ptr8": "uint8_t", "ptr16": "uint16_t", "ptr32": "int32_t"}


def module_prefix(module: str) -> str:
    """C has one namespace, so each name begins with that of its module."""
    if module == PUBLIC_CONSTANTS_MODULE:
        return "pumpwatch"
    return "_".join(part for part in module.split(".") if part not in UNSPOKEN_PACKAGES)


@cache
def comments(module: str) -> dict[int, str]:
    source = inspect.getsource(importlib.import_module(module))
    return {
        token.start[0]: token.string.lstrip("# ")
        for token in tokenize.generate_tokens(io.StringIO(source).readline)
        if token.type == tokenize.COMMENT
    }


@dataclass(frozen=True, order=True)
class Constant:
    module: str
    line: int
    name: str
    """As C spells it."""
    value: int

    @property
    def remark(self) -> str:
        return comments(self.module).get(self.line, "")


@cache
def _top_level(module: str) -> list[ast.stmt]:
    return syntax_tree(module).body


@cache
def find_constant(module: str, name: str) -> Constant | None:
    """Follow an upper-case integer through the imports to the module that defines it."""
    namespace = vars(importlib.import_module(module))
    if not is_constant(namespace, name):
        return None
    line = 0
    for node in _top_level(module):
        if isinstance(node, ast.ImportFrom) and node.module and not node.level:
            for alias in node.names:
                if (alias.asname or alias.name) == name and (found := find_constant(node.module, alias.name)):
                    return found
        elif isinstance(node, ast.Assign) and name in map(ast.unparse, node.targets):
            line = node.lineno
    return Constant(module, line, f"{module_prefix(module).upper()}_{name}", namespace[name])


@dataclass(eq=False)
class KernelSource:
    module: str
    tree: ast.FunctionDef
    parameters: dict[str, str] = field(default_factory=dict)
    """Each one's annotation."""
    callees: dict[str, "KernelSource"] = field(default_factory=dict)
    written: set[str] = field(default_factory=set)
    """The pointers that it or a callee stores through. The others become `const`."""

    @property
    def name(self) -> str:
        return f"{module_prefix(self.module)}_{self.tree.name.lstrip('_')}"

    @property
    def has_result(self) -> bool:
        return self.tree.returns is not None

    @property
    def pointers(self) -> dict[str, str]:
        return {name: kind for name, kind in self.parameters.items() if kind in ELEMENT_TYPES}

    def refusal(self, node: ast.AST, reason: str) -> PumpwatchError:
        path = importlib.import_module(self.module).__file__
        code = ast.unparse(node).splitlines()[len(getattr(node, "decorator_list", ()))]
        return PumpwatchError(
            f"{path}:{getattr(node, 'lineno', self.tree.lineno)}: cannot translate `{code}` to C: {reason}. "
            "See the rules for kernels in docs/development.md."
        )


def read_kernels(entries: Iterable[Kernel], unused: Collection[Kernel] = ()) -> dict[Kernel, KernelSource]:
    """Return `entries` and all that they call, callees first."""
    done: dict[Kernel, KernelSource] = {}

    def read(kernel: Kernel, callers: tuple[Kernel, ...]) -> KernelSource:
        if kernel in done:
            return done[kernel]
        tree = function_tree(kernel.__module__, kernel.__name__)
        if tree is None:
            raise TypeError(f"{kernel.__name__} must be defined at the top of its module")
        source = KernelSource(kernel.__module__, DropBranches(kernel.__module__, unused).visit(tree))
        _read_signature(source)
        namespace = vars(importlib.import_module(source.module))
        for node in ast.walk(tree):
            match node:
                case ast.Subscript(value=ast.Name(id=pointer), ctx=ast.Store()):
                    source.written.add(pointer)
                case ast.Call(func=ast.Name(id=name)) if getattr(namespace.get(name), "is_kernel", False):
                    if namespace[name] in (*callers, kernel):
                        raise source.refusal(node, "recursion would leave the stack without a bound")
                    callee = source.callees[name] = read(namespace[name], (*callers, kernel))
                    given = zip(callee.parameters, node.args, strict=False)
                    source.written.update(ast.unparse(value) for key, value in given if key in callee.written)
        if any(other.name == source.name for other in done.values()):
            raise source.refusal(tree, f"another kernel is also called {source.name} in C")
        done[kernel] = source
        return source

    for entry in entries:
        read(entry, ())
    return done


def _read_signature(source: KernelSource) -> None:
    tree, arguments = source.tree, source.tree.args
    if any(
        (arguments.posonlyargs, arguments.kwonlyargs, arguments.vararg, arguments.kwarg, arguments.defaults)
    ):
        raise source.refusal(tree, "arguments must be plain, without defaults")
    if len(tree.decorator_list) != 1:
        raise source.refusal(tree, "the only decorator must be `micropython.viper`")
    if tree.returns is not None and ast.unparse(tree.returns) != "int":
        raise source.refusal(tree, "the result must be `int` or absent")
    for argument in arguments.args:
        kind = ast.unparse(argument.annotation) if argument.annotation else ""
        if kind != "int" and kind not in ELEMENT_TYPES:
            raise source.refusal(argument, "an argument must be `int`, `ptr8`, `ptr16` or `ptr32`")
        source.parameters[argument.arg] = kind
