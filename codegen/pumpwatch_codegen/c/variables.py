"""Decides how a kernel's local variables are named, typed and declared in C."""

import ast
from collections.abc import Sequence
from itertools import count

from pumpwatch_codegen.c.kernel import KernelSource

RESERVED = frozenset(
    """alignas alignof asm auto bool case char const constexpr default do double enum extern false float
    floor_div floor_mod goto i386 inline int int32_t linux long nullptr offsetof register restrict
    shift_left short signed sizeof static static_assert struct switch thread_local to_uint16 to_uint8 true
    typedef typeof uint16_t uint8_t union unix unsigned void volatile""".split()  # noqa: SIM905
)


def names_in(node: ast.AST, context: type[ast.expr_context] = ast.expr_context) -> set[str]:
    return {
        each.id for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, context)
    }


class Variables:
    def __init__(self, kernel: KernelSource) -> None:
        self._kernel = kernel
        body = ast.Module(kernel.tree.body, [])
        self.locals = sorted(names_in(body, ast.Store) - set(kernel.parameters))
        self.read = names_in(body, ast.Load)
        self._reserved = RESERVED | {callee.name for callee in kernel.callees.values()}
        self._taken = {*self._reserved, *self.locals, *kernel.parameters}
        self._renamed: dict[str, str] = {}

        self.flags: set[str] = set()
        """Those that only ever hold the result of a comparison, and so are `bool`."""
        while found := {name for name in self.locals if self._is_flag(body, name)} - self.flags:
            self.flags |= found

        self.declared_by: set[tuple[ast.stmt, str]] = set()
        self.declared_first: list[str] = []
        """Those whose value outlives the block that first sets it."""
        for name in self.locals:
            places = _declarations(kernel.tree.body, name)
            if places is None:
                self.declared_first.append(name)
            self.declared_by.update((statement, name) for statement in places or ())
        self.temporaries: list[str] = []

    def __contains__(self, name: str) -> bool:
        return name in self.locals or name in self._kernel.parameters

    def spelling(self, name: str) -> str:
        # Upper-case names could be macros, and C keeps a leading underscore for itself.
        if name in self._reserved or name.startswith("_") or not name.islower():
            if name not in self._renamed:
                self._renamed[name] = self.fresh(name.strip("_").lower() or "repeat")
            return self._renamed[name]
        return name

    def fresh(self, stem: str) -> str:
        """Return a name that nothing else in this kernel has."""
        names = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
        name = next(name for name in names if name not in self._taken)
        self._taken.add(name)
        return name

    def temporary(self) -> str:
        self.temporaries.append(self.fresh("earlier"))
        return self.temporaries[-1]

    def c_type(self, name: str) -> str:
        return "bool" if name in self.flags else "int32_t"

    def is_condition(self, node: ast.expr) -> bool:
        match node:
            case ast.Compare() | ast.UnaryOp(op=ast.Not()) | ast.Constant(value=bool()):
                return True
            case ast.BoolOp(values=values):
                return all(map(self.is_condition, values))
        return isinstance(node, ast.Name) and node.id in self.flags

    def _is_flag(self, body: ast.AST, name: str) -> bool:
        stores = sum(
            isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and node.id == name
            for node in ast.walk(body)
        )
        return stores == sum(
            list(map(ast.unparse, node.targets)) == [name] and self.is_condition(node.value)
            for node in ast.walk(body)
            if isinstance(node, ast.Assign)
        )


def _declarations(block: Sequence[ast.stmt], name: str) -> list[ast.stmt] | None:
    """The statements that can each declare `name` for their own scope, or None if it crosses scopes."""
    places: list[ast.stmt] = []
    for statement in block:
        if name not in names_in(statement):
            continue
        if isinstance(statement, ast.Assign) and name not in names_in(statement, ast.Load):
            return [*places, statement]
        if not isinstance(statement, ast.If | ast.While | ast.For):
            return None
        if name in names_in(statement.iter if isinstance(statement, ast.For) else statement.test):
            return None
        if isinstance(statement, ast.For) and name in names_in(statement.target):
            places.append(statement)
            continue
        for inner in (statement.body, statement.orelse):
            found = _declarations(inner, name)
            if found is None:
                return None
            places += found
    return places
