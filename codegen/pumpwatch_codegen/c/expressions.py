"""Translates a kernel's expressions, keeping Python's meaning wherever C's differs."""

import ast
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pumpwatch_codegen.c.kernel import Constant, KernelSource, find_constant
from pumpwatch_codegen.c.variables import Variables

LITERAL_LIMIT = 2**30
OPERATORS: dict[type[ast.AST], str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.BitAnd: "&",
    ast.BitOr: "|",
    ast.BitXor: "^",
    ast.RShift: ">>",
}
# C rounds a quotient toward zero, and leaves a left shift of a negative number undefined.
HELPERS: dict[type[ast.AST], str] = {
    ast.FloorDiv: "floor_div",
    ast.Mod: "floor_mod",
    ast.LShift: "shift_left",
}
COMPARISONS: dict[type[ast.AST], str] = {
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}


class Code(NamedTuple):
    text: str
    operator: str = ""
    """The outermost one, if the text needs brackets to be an operand."""

    @property
    def operand(self) -> str:
        return f"({self.text})" if self.operator else self.text


def _binary(left: Code, operator: str, right: Code) -> Code:
    is_a_sum = left.operator in ("+", "-") and operator in ("+", "-")
    is_a_chain = is_a_sum or (left.operator == operator and operator in ("*", "|", "&&", "||"))
    return Code(f"{left.text if is_a_chain else left.operand} {operator} {right.operand}", operator)


def _choice(condition: Code, chosen: Code, otherwise: Code) -> Code:
    return Code(f"{condition.operand} ? {chosen.operand} : {otherwise.operand}", "?")


def _call(name: str, arguments: Sequence[Code]) -> Code:
    return Code(f"{name}({', '.join(argument.text for argument in arguments)})")


class Expressions:
    def __init__(self, kernel: KernelSource, variables: Variables) -> None:
        self.kernel = kernel
        self.variables = variables
        self.constants: set[Constant] = set()

    def number(self, node: ast.expr) -> Code:
        if self.variables.is_condition(node):
            return _choice(self.condition(node), Code("1"), Code("0"))
        match node:
            case ast.Constant(value=int(value)):
                self._check_size(node, value)
                is_mask = value >= 0xFF and (value & (value + 1) == 0 or value == 0x8000)
                return Code(f"0x{value:X}" if is_mask else str(value))
            case ast.Name(id=name):
                return self._name(node, name)
            case ast.Subscript():
                is_narrow = self.kernel.pointers.get(ast.unparse(node.value)) != "ptr32"
                return Code(f"(int32_t){self.element(node)}" if is_narrow else self.element(node))
            case ast.UnaryOp(op=ast.UAdd()):
                return self.number(node.operand)
            case ast.UnaryOp(op=ast.USub() | ast.Invert()):
                inner = self.number(node.operand).operand
                sign = "-" if isinstance(node.op, ast.USub) else "~"
                return Code(f"{sign}({inner})" if inner.startswith("-") else sign + inner)
            case ast.BinOp() if type(node.op) in OPERATORS | HELPERS:
                return self._in_order([node.left, node.right], lambda codes: self._arithmetic(node, *codes))
            case ast.IfExp():
                return _choice(self.condition(node.test), self.number(node.body), self.number(node.orelse))
            case ast.BoolOp():
                return self._deciding_operand(node, node.values)
            case ast.Call(func=ast.Name(id="int"), args=[value], keywords=[]):
                return self.number(value)
            case ast.Call():
                if not self.callee(node).has_result:
                    raise self.kernel.refusal(node, "that kernel has no result")
                return self.call(node)
        raise self.kernel.refusal(node, "only integer arithmetic is translated")

    def condition(self, node: ast.expr) -> Code:
        match node:
            case ast.Compare(ops=[operator], comparators=[right]) if type(operator) in COMPARISONS:
                sign = COMPARISONS[type(operator)]
                return self._in_order([node.left, right], lambda codes: _binary(codes[0], sign, codes[1]))
            case ast.Compare():
                raise self.kernel.refusal(node, "a comparison must be of two numbers, and not chained")
            case ast.BoolOp():
                code, *others = map(self.condition, node.values)
                for other in others:
                    code = _binary(code, "&&" if isinstance(node.op, ast.And) else "||", other)
                return code
            case ast.UnaryOp(op=ast.Not()):
                return Code(f"!{self.condition(node.operand).operand}")
            case ast.Constant(value=bool(value)):
                return Code(str(value).lower())
            case ast.Name(id=name) if name in self.variables.flags:
                return Code(self.variables.spelling(name))
        return _binary(self.number(node), "!=", Code("0"))

    def element(self, node: ast.Subscript) -> str:
        pointer = ast.unparse(node.value)
        if pointer not in self.kernel.pointers:
            raise self.kernel.refusal(node, "only a pointer argument can be indexed")
        if self.writes(node.slice):
            raise self.kernel.refusal(node, "an index must not call a kernel that writes")
        return f"{self.variables.spelling(pointer)}[{self.number(node.slice).text}]"

    def callee(self, node: ast.Call) -> KernelSource:
        name = ast.unparse(node.func)
        if name not in self.kernel.callees or name in self.variables:
            raise self.kernel.refusal(node, "only kernels and `int` can be called")
        return self.kernel.callees[name]

    def call(self, node: ast.Call) -> Code:
        callee = self.callee(node)
        if node.keywords or len(node.args) != len(callee.parameters):
            raise self.kernel.refusal(node, f"give its {len(callee.parameters)} arguments by position")
        pointers = {}
        for at, (kind, argument) in enumerate(zip(callee.parameters.values(), node.args, strict=True)):
            if kind != "int":
                if self.kernel.pointers.get(ast.unparse(argument)) != kind:
                    raise self.kernel.refusal(argument, f"{callee.tree.name} takes a `{kind}` argument here")
                pointers[at] = Code(self.variables.spelling(ast.unparse(argument)))

        def with_pointers(numbers: list[Code]) -> Code:
            return _call(callee.name, [pointers.get(at) or numbers.pop(0) for at in range(len(node.args))])

        return self._in_order(
            [each for at, each in enumerate(node.args) if at not in pointers], with_pointers
        )

    def writes(self, node: ast.AST) -> bool:
        return any(callee.written for callee in self._callees_in(node))

    def touches_memory(self, node: ast.AST) -> bool:
        has_load = any(isinstance(each, ast.Subscript) for each in ast.walk(node))
        return has_load or any(callee.pointers for callee in self._callees_in(node))

    def known_value(self, node: ast.expr) -> int | None:
        """The value of a literal or a named constant, with or without a minus sign."""
        match node:
            case ast.Constant(value=int(value)):
                return value
            case ast.Name(id=name) if name not in self.variables:
                constant = find_constant(self.kernel.module, name)
                return constant.value if constant else None
            case ast.UnaryOp(op=ast.USub()) if (size := self.known_value(node.operand)) is not None:
                return -size
        return None

    def _callees_in(self, node: ast.AST) -> list[KernelSource]:
        names = (ast.unparse(each.func) for each in ast.walk(node) if isinstance(each, ast.Call))
        return [self.kernel.callees[name] for name in names if name in self.kernel.callees]

    def _name(self, node: ast.expr, name: str) -> Code:
        if name in self.kernel.pointers:
            raise self.kernel.refusal(node, "a pointer can only be indexed or passed on")
        if name in self.variables:
            return Code(self.variables.spelling(name))
        constant = find_constant(self.kernel.module, name)
        if constant is None:
            raise self.kernel.refusal(
                node, "it is neither a local variable nor an upper-case integer constant"
            )
        self._check_size(node, constant.value)
        self.constants.add(constant)
        return Code(constant.name)

    def _check_size(self, node: ast.expr, value: int) -> None:
        if abs(value) > LITERAL_LIMIT:
            raise self.kernel.refusal(node, "a constant must be within +-2^30")

    def _arithmetic(self, node: ast.BinOp, left: Code, right: Code) -> Code:
        if type(node.op) in OPERATORS:
            return _binary(left, OPERATORS[type(node.op)], right)
        if isinstance(node.op, ast.LShift) and (self.known_value(node.left) or 0) > 0:
            return _binary(left, "<<", right)
        return _call(HELPERS[type(node.op)], [left, right])

    def _deciding_operand(self, node: ast.BoolOp, values: Sequence[ast.expr]) -> Code:
        """As a number, `and` or `or` gives one of its operands in Python, but 0 or 1 in C."""
        first, *rest = values
        if not rest:
            return self.number(first)
        if isinstance(node.op, ast.And):
            return _choice(self.condition(first), self._deciding_operand(node, rest), Code("0"))
        if self.writes(first):
            raise self.kernel.refusal(first, "put this call's result in a variable first")
        return _choice(self.condition(first), self.number(first), self._deciding_operand(node, rest))

    def _in_order(self, operands: Sequence[ast.expr], combine: Callable[[list[Code]], Code]) -> Code:
        """Python evaluates operands from the left and C in any order, which matters if one of them writes."""
        codes = [self.number(operand) for operand in operands]
        steps = []
        if any(map(self.writes, operands)):
            for at in [at for at, operand in enumerate(operands) if self.touches_memory(operand)][:-1]:
                temporary = self.variables.temporary()
                steps.append(f"{temporary} = {codes[at].text}")
                codes[at] = Code(temporary)
        code = combine(codes)
        return Code(f"({', '.join([*steps, code.text])})") if steps else code
