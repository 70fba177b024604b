"""Links kernels, and whatever they call, into source for one kind of machine."""

import ast
import pkgutil
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from pumpwatch import kernels
from pumpwatch_codegen.linking.source import (
    DropBranches,
    FoldConstants,
    function_tree,
    is_constant,
    syntax_tree,
)
from pumpwatch_codegen.linking.stage import POINTER_TYPES, Kernel

KERNELS_PACKAGE = "pumpwatch.kernels"
STAND_IN_MODULE = "pumpwatch.viper"
PUBLIC_CONSTANTS_MODULE = "pumpwatch.codes"


@dataclass(frozen=True)
class Dialect:
    wide_words: bool = False
    """Viper on a 64-bit machine loads a `ptr32` unsigned, so each load needs its sign back."""
    thumb: bool = False
    """Link the assembly versions of the kernels that have one."""


def linked_name(kernel: Kernel) -> str:
    return f"{kernel.__module__.rpartition('.')[2]}_{kernel.__name__}"


class RewriteLoads(ast.NodeTransformer):
    """Passes each load through a pointer argument to `load`."""

    def __init__(self) -> None:
        self.pointers: dict[str, str] = {}

    def load(self, node: ast.Subscript, pointer_type: str) -> ast.expr:
        raise NotImplementedError

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        self.pointers = {
            argument.arg: argument.annotation.id
            for argument in node.args.args
            if isinstance(argument.annotation, ast.Name) and argument.annotation.id in POINTER_TYPES
        }
        return self.generic_visit(node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        if not isinstance(node.target, ast.Subscript) or not self.pointers:
            return self.generic_visit(node)
        # `p[i] += x` hides a load. Kernels have no side effects in an index, so it may be read twice.
        current = ast.parse(ast.unparse(node.target), mode="eval").body
        assignment = ast.Assign([node.target], ast.BinOp(current, node.op, node.value), lineno=node.lineno)
        return self.generic_visit(assignment)

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.ctx, ast.Load) and isinstance(node.value, ast.Name):
            pointer_type = self.pointers.get(node.value.id)
            return self.load(node, pointer_type) if pointer_type else node
        return node


class _Portable(RewriteLoads):
    def __init__(self, dialect: Dialect) -> None:
        super().__init__()
        self.wide_words = dialect.wide_words

    def load(self, node: ast.Subscript, pointer_type: str) -> ast.expr:
        if pointer_type != "ptr32" or not self.wide_words:
            return node
        return ast.BinOp(ast.BinOp(node, ast.LShift(), ast.Constant(32)), ast.RShift(), ast.Constant(32))


def _thumb_version(name: str) -> ast.FunctionDef | None:
    """The function of this name in one of the modules `kernels/thumb*.py`."""
    for module in pkgutil.iter_modules(kernels.__path__, f"{KERNELS_PACKAGE}."):
        if module.name.startswith(f"{KERNELS_PACKAGE}.thumb") and (tree := function_tree(module.name, name)):
            return tree
    return None


def link_kernels(
    entries: Iterable[Kernel], dialect: Dialect, unused: Collection[Kernel] = ()
) -> list[ast.FunctionDef]:
    """Return `entries` and all that they call, under their `linked_name`, callees first."""
    linked: dict[Kernel, ast.FunctionDef] = {}

    def add(kernel: Kernel) -> None:
        if kernel in linked:
            return
        is_shared = kernel.__module__.startswith(f"{KERNELS_PACKAGE}.")
        tree = _thumb_version(kernel.__name__) if dialect.thumb and is_shared else None
        tree = tree or function_tree(kernel.__module__, kernel.__name__)
        if tree is None:
            raise TypeError(f"{kernel.__name__} must be defined at the top of its module")
        DropBranches(kernel.__module__, unused).visit(tree)
        folder = FoldConstants(kernel.__module__)
        _Portable(dialect).visit(folder.visit(tree))
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                callee = folder.namespace.get(node.func.id)
                if callee is not None and getattr(callee, "is_kernel", False):
                    add(callee)
                    node.func.id = linked_name(callee)
        tree.name = linked_name(kernel)
        linked[kernel] = tree

    for entry in entries:
        add(entry)
    return list(linked.values())


def kernels_source(entries: Iterable[Kernel], dialect: Dialect, unused: Collection[Kernel] = ()) -> str:
    return "\n\n\n".join(ast.unparse(tree) for tree in link_kernels(entries, dialect, unused)) + "\n"


def board_module(module: str) -> str:
    """On a board the package is flat, since each folder would cost RAM."""
    return module if module == "pumpwatch" else f"pumpwatch.{module.rpartition('.')[2]}"


def link_runtime_module(module: str, dialect: Dialect) -> tuple[str, list[str]]:
    """Return a device module's source as a board needs it, and the device modules that it still imports."""
    tree = syntax_tree(module)
    folder = FoldConstants(module)
    kept: list[ast.stmt] = []
    imports = []
    for node in tree.body:
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("pumpwatch."):
            if module == "pumpwatch" and node.module == PUBLIC_CONSTANTS_MODULE:
                kept += ast.parse(
                    "\n".join(f"{a.name} = {folder.namespace[a.name]}" for a in node.names)
                ).body
                continue
            node.names = [alias for alias in node.names if not is_constant(folder.namespace, alias.name)]
            if node.module == STAND_IN_MODULE:
                kept += ast.parse("import micropython").body
            elif node.names:
                imports.append(str(node.module))
                node.module = board_module(imports[-1])
                kept.append(node)
        elif not _is_host_only_assignment(node, folder):
            kept.append(node)
    tree.body = kept
    return ast.unparse(_Portable(dialect).visit(folder.visit(tree))) + "\n", imports


def _is_host_only_assignment(node: ast.stmt, folder: FoldConstants) -> bool:
    return isinstance(node, ast.Assign) and all(
        isinstance(target, ast.Name) and (target.id == "__all__" or is_constant(folder.namespace, target.id))
        for target in node.targets
    )
