"""Translates a kernel into a C function, statement by statement, with its docstring and comments."""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pumpwatch_codegen.c.expressions import OPERATORS, Expressions
from pumpwatch_codegen.c.kernel import ELEMENT_TYPES, Constant, KernelSource, comments
from pumpwatch_codegen.c.text import INDENT, comment, wrapped
from pumpwatch_codegen.c.variables import Variables, names_in


@dataclass(frozen=True)
class Function:
    documentation: list[str]
    result: str
    parameters: str
    arguments: str
    """The parameters' names alone."""
    body: list[str]
    constants: set[Constant]


def translate(kernel: KernelSource) -> Function:
    """Return `kernel` in C, or refuse it with the file and line of what cannot be translated."""
    return _Translator(kernel).function()


def _always_returns(block: Sequence[ast.stmt]) -> bool:
    match block[-1] if block else None:
        case ast.Return():
            return True
        case ast.If(body=body, orelse=orelse):
            return _always_returns(body) and _always_returns(orelse)
        case ast.While(test=ast.Constant(value=True | 1)) as loop:
            return not any(isinstance(node, ast.Break) for node in ast.walk(loop))
    return False


class _Translator:
    def __init__(self, kernel: KernelSource) -> None:
        self.kernel = kernel
        self.variables = Variables(kernel)
        self.expressions = Expressions(kernel, self.variables)
        self.spelling = self.variables.spelling
        self.next_comment_line = kernel.tree.lineno
        # MISRA C has a function change a copy of its argument.
        changed = names_in(kernel.tree, ast.Store) - set(kernel.pointers)
        self.given_as = {
            name: self.variables.fresh(f"given_{self.spelling(name)}")
            for name in kernel.parameters
            if name in changed
        }

    def function(self) -> Function:
        kernel, variables, tree = self.kernel, self.variables, self.kernel.tree
        if not all(name.isascii() for name in (tree.name, *kernel.parameters, *variables.locals)):
            raise kernel.refusal(tree, "names must be ASCII")
        docstring = ast.get_docstring(tree)
        statements = list(self.block(tree.body[1:] if docstring else tree.body, INDENT))
        if kernel.has_result and not _always_returns(tree.body):
            raise kernel.refusal(tree, "it can end without returning its result")
        first = [f"int32_t {self.spelling(name)} = {given};" for name, given in self.given_as.items()]
        first += [
            f"{variables.c_type(name)} {self.spelling(name)} = {'false' if name in variables.flags else 0};"
            for name in variables.declared_first
        ]
        first += [f"int32_t {name};" for name in variables.temporaries]
        used = variables.read | kernel.written
        first += [
            f"(void){self.spelling(name)};"
            for name in (*kernel.parameters, *variables.declared_first)
            if name not in used
        ]
        parameters = list(map(self.parameter, kernel.parameters))
        return Function(
            comment(docstring) if docstring else [],
            "int32_t" if kernel.has_result else "void",
            ", ".join(parameters) or "void",
            ", ".join(parameter.split()[-1].lstrip("*") for parameter in parameters),
            [INDENT + line for line in first] + statements,
            self.expressions.constants,
        )

    def parameter(self, name: str) -> str:
        if name not in self.kernel.pointers:
            return f"int32_t {self.given_as.get(name, self.spelling(name))}"
        qualifier = "" if name in self.kernel.written else "const "
        return f"{qualifier}{ELEMENT_TYPES[self.kernel.pointers[name]]} *{self.spelling(name)}"

    def block(self, statements: Sequence[ast.stmt], indent: str) -> Iterator[str]:
        for node in statements:
            yield from self.comments_up_to(node.lineno, indent)
            if isinstance(node, ast.If):
                yield from self.branches(node, "if", indent)
            elif isinstance(node, ast.For | ast.While):
                yield from self.loop(node, indent)
            else:
                for line in self.simple(node):
                    yield from wrapped(line, indent)

    def comments_up_to(self, line: int, indent: str) -> list[str]:
        found = comments(self.kernel.module)
        texts = [found[at] for at in range(self.next_comment_line, line + 1) if at in found]
        self.next_comment_line = max(self.next_comment_line, line + 1)
        return comment("\n".join(texts), indent) if any(texts) else []

    def branches(self, node: ast.If, opening: str, indent: str) -> Iterator[str]:
        yield from wrapped(f"{opening} ({self.expressions.condition(node.test).text}) {{", indent)
        yield from self.block(node.body, indent + INDENT)
        if len(node.orelse) == 1 and isinstance(node.orelse[0], ast.If):
            yield from self.branches(node.orelse[0], "} else if", indent)
            return
        if node.orelse or opening != "if":
            yield f"{indent}}} else {{"
            yield from list(self.block(node.orelse, indent + INDENT)) or comment(
                "Nothing to do.", indent + INDENT
            )
        yield f"{indent}}}"

    def loop(self, node: ast.For | ast.While, indent: str) -> Iterator[str]:
        if node.orelse:
            raise self.kernel.refusal(node, "a loop cannot have an `else`")
        if isinstance(node, ast.While):
            yield from wrapped(f"while ({self.expressions.condition(node.test).text}) {{", indent)
        else:
            yield from self.counting(node, indent)
        yield from self.block(node.body, indent + INDENT)
        yield f"{indent}}}"

    def counting(self, node: ast.For, indent: str) -> Iterator[str]:
        match node:
            case ast.For(
                target=ast.Name(id=name), iter=ast.Call(func=ast.Name(id="range"), args=limits, keywords=[])
            ) if 1 <= len(limits) <= 3 and name not in self.kernel.pointers:
                start, stop = limits[:2] if len(limits) > 1 else (ast.Constant(0), limits[0])
            case _:
                raise self.kernel.refusal(node, "a `for` must take one variable through a `range`")
        stride = self.expressions.known_value(limits[2]) if len(limits) == 3 else 1
        if not stride:
            raise self.kernel.refusal(node, "the step of a `range` must be a constant other than 0")
        if self.expressions.writes(node.iter):
            raise self.kernel.refusal(node, "a `range` must not call a kernel that writes")
        changed = names_in(ast.Module(node.body, []), ast.Store)
        is_read = name in self.variables.read
        if name in changed and (is_read or name != "_"):
            raise self.kernel.refusal(node, "the loop changes its own variable")

        # Python's variable keeps its last value after the loop, and C's counter goes one past it.
        is_own_counter = (node, name) in self.variables.declared_by and name not in changed
        counter = self.spelling(name) if is_own_counter else self.variables.fresh("counter")
        end = self.expressions.number(stop).operand
        # Python reads the end once.
        if self.expressions.touches_memory(stop) or names_in(stop) & (changed | {name}):
            end = self.variables.fresh(f"{counter}_end")
            yield from wrapped(f"const int32_t {end} = {self.expressions.number(stop).text};", indent)
        advance = {1: "++", -1: "--"}.get(stride, f" += {stride}")
        test = f"{counter} {'<' if stride > 0 else '>'} {end}"
        first = self.expressions.number(start).text
        yield from wrapped(f"for (int32_t {counter} = {first}; {test}; {counter}{advance}) {{", indent)
        if is_read and not is_own_counter:
            yield f"{indent}{INDENT}{self.spelling(name)} = {counter};"

    def simple(self, node: ast.stmt) -> list[str]:
        match node:
            case ast.Assign():
                return self.assignment(node)
            case ast.AugAssign():
                return self.update(node)
            case (
                ast.Expr(value=ast.Call(func=ast.Name(id="int"), args=[ast.Call() as call]))
                | ast.Expr(value=ast.Call() as call)
            ):
                ignored = "(void)" if self.expressions.callee(call).has_result else ""
                return [f"{ignored}{self.expressions.call(call).text};"]
            case ast.Return(value=value):
                if (value is not None) != self.kernel.has_result:
                    raise self.kernel.refusal(node, "a kernel returns a value exactly if it has `-> int`")
                return [f"return {self.expressions.number(value).text};" if value else "return;"]
            case ast.Break() | ast.Continue():
                return [f"{ast.unparse(node)};"]
            case ast.Pass():
                return []
        raise self.kernel.refusal(node, "this kind of statement is not translated")

    def assignment(self, node: ast.Assign) -> list[str]:
        """Python evaluates the right side first, and only once, and then stores from the left."""
        match node:
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=values)):
                if len(targets) != len(values):
                    raise self.kernel.refusal(node, "the two sides differ in length")
            case _:
                targets, values = node.targets, [node.value]
        if len(targets) == 1 and ast.unparse(targets[0]) in self.variables.flags:
            return self.store(node, targets[0], self.expressions.condition(values[0]).text)
        texts = [self.expressions.number(value).text for value in values]
        lines = []
        is_shared = len(targets) > 1 and self.expressions.known_value(node.value) is None
        if is_shared or (self.expressions.writes(node.value) and any(map(self.has_moving_index, targets))):
            held = [self.variables.fresh("assigned") for _ in texts]
            lines = [f"const int32_t {name} = {text};" for name, text in zip(held, texts, strict=True)]
            texts = held
        for at, target in enumerate(targets):
            lines += self.store(node, target, texts[at % len(texts)])
        return lines

    def update(self, node: ast.AugAssign) -> list[str]:
        target, writes = node.target, self.expressions.writes(node.value)
        if writes and self.has_moving_index(target):
            raise self.kernel.refusal(node, "put the index or the call's result in a variable first")
        is_element = isinstance(target, ast.Subscript)
        is_word = not is_element or self.kernel.pointers.get(ast.unparse(target).partition("[")[0]) == "ptr32"
        if type(node.op) in OPERATORS and is_word and not (writes and is_element):
            value = self.expressions.number(node.value).text
            return [f"{self.expressions.number(target).text} {OPERATORS[type(node.op)]}= {value};"]
        whole = ast.copy_location(ast.BinOp(target, node.op, node.value), node)
        return self.store(node, target, self.expressions.number(whole).text)

    def has_moving_index(self, target: ast.expr) -> bool:
        return isinstance(target, ast.Subscript) and self.expressions.touches_memory(target.slice)

    def store(self, statement: ast.stmt, target: ast.expr, value: str) -> list[str]:
        if isinstance(target, ast.Subscript):
            element = self.expressions.element(target)
            kind = self.kernel.pointers[ast.unparse(target.value)]
            return [f"{element} = {value if kind == 'ptr32' else f'to_{ELEMENT_TYPES[kind][:-2]}({value})'};"]
        if not isinstance(target, ast.Name) or target.id in self.kernel.pointers:
            raise self.kernel.refusal(target, "only a number variable or a pointer's element can be assigned")
        name = self.spelling(target.id)
        if (statement, target.id) not in self.variables.declared_by:
            return [f"{name} = {value};"]
        declaration = f"{self.variables.c_type(target.id)} {name} = {value};"
        return [declaration] if target.id in self.variables.read else [declaration, f"(void){name};"]
