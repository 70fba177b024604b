"""Mutation tests for the inputs, the alarm system and the state's repair: `make mutants`.

Each mutant changes one thing in one kernel, and some test must then fail. One that no test can tell apart is
listed with the reason in `safety/survivors.toml`. mutmut skips decorated functions, which every kernel is.
`--mutate alarms.guard` keeps to that module.
"""

import ast
import copy
import importlib
import inspect
import os
import signal
import tomllib
from pathlib import Path

import hypothesis
from _pytest.runner import runtestprotocol

TESTS_OF = {
    "alarms.guard": ("test_guard", "test_missing_inputs", "test_settings", "test_advice"),
    "alarms.meals": ("test_advice", "test_alarms"),
    "alarms.infusion": ("test_advice", "test_alarms", "test_missing_inputs", "test_settings"),
    "alarms.episodes": ("test_alarms", "test_advice", "test_settings", "test_missing_inputs", "test_sharing"),
    "alarms.reporting": ("test_sharing", "test_alarms", "test_settings", "test_advice"),
    "alarms.strongest": ("test_sharing",),
    "alarms.published": ("test_sharing",),
    "inputs.settings": ("test_settings",),
    "inputs.signals": ("test_repair",),
    "storage.integrity": ("test_repair",),
    "inputs.quality": ("test_quality", "test_settings"),
    "inputs.clock": ("test_cleaner",),
    "inputs.sample": ("test_cleaner",),
}
SURVIVORS = Path(__file__).with_name("device") / "safety" / "survivors.toml"
TIMEOUT_CPU_S = 15  # some mutants never leave a loop
SURVIVED = 255
SWAPS = {
    ast.Lt: (ast.LtE, ast.GtE),
    ast.LtE: (ast.Lt, ast.Gt),
    ast.Gt: (ast.GtE, ast.LtE),
    ast.GtE: (ast.Gt, ast.Lt),
    ast.Eq: (ast.NotEq,),
    ast.NotEq: (ast.Eq,),
    ast.Add: (ast.Sub,),
    ast.Sub: (ast.Add,),
    ast.Mult: (ast.Add,),
    ast.FloorDiv: (ast.Mult,),
    ast.Mod: (ast.FloorDiv,),
    ast.BitAnd: (ast.BitOr,),
    ast.BitOr: (ast.BitAnd,),
    ast.BitXor: (ast.BitOr,),
    ast.LShift: (ast.RShift,),
    ast.RShift: (ast.LShift,),
    ast.And: (ast.Or,),
    ast.Or: (ast.And,),
}
# A counter's ceiling only keeps it from overflowing, so one more changes nothing.
CEILINGS = ("COUNT_MAX", "INPUT_MAX")


def changed(node, **fields):
    node = copy.copy(node)
    vars(node).update(fields)
    return node


def replacements(node, in_index):
    """What may stand in place of `node`. An index names a word, so it is left alone."""
    if isinstance(node, ast.Assign | ast.AugAssign) or (
        isinstance(node, ast.Expr) and isinstance(node.value, ast.Call)
    ):
        yield ast.Pass()
    if isinstance(node, ast.If | ast.IfExp):
        yield from (changed(node, test=ast.Constant(value)) for value in (True, False))
    if isinstance(node, ast.BoolOp):
        yield from (
            changed(node, values=[*node.values[:at], *node.values[at + 1 :]] * 2)
            for at in range(len(node.values))
        )
    if in_index:
        return
    if isinstance(node, ast.Compare):
        yield from (changed(node, ops=[other()]) for other in SWAPS[type(node.ops[0])])
    if isinstance(node, ast.BinOp | ast.BoolOp | ast.AugAssign):
        yield from (changed(node, op=other()) for other in SWAPS[type(node.op)])
    is_limit = isinstance(node, ast.Name) and node.id.isupper() and node.id not in CEILINGS
    if is_limit or (isinstance(node, ast.Constant) and type(node.value) is int):
        yield ast.BinOp(node, ast.Add(), ast.Constant(1))


def mutants_of(node, in_index=False):
    """Yield copies of `node`, each with one change."""
    yield from replacements(node, in_index)
    for field, value in ast.iter_fields(node):
        if isinstance(value, ast.expr):
            yield from (
                changed(node, **{field: each}) for each in mutants_of(value, in_index or field == "slice")
            )
        elif isinstance(value, list) and field != "decorator_list":
            for at, child in enumerate(value):
                for each in mutants_of(child, in_index):
                    yield changed(node, **{field: [*value[:at], each, *value[at + 1 :]]})


def describe(module, function, mutant):
    before, after = (ast.unparse(each).splitlines() for each in (function, mutant))
    old, new = next(pair for pair in zip(before, after, strict=True) if pair[0] != pair[1])
    return f"{module}.{function.name}: {old.strip()} => {new.strip()}"


def first_failure(items, kernel=None, mutant=None):
    """In a child process, so that the mutant dies with it. Gives the failing test's index, or `SURVIVED`."""
    if child := os.fork():
        return max(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), 0)
    signal.setitimer(signal.ITIMER_VIRTUAL, TIMEOUT_CPU_S)
    if mutant:
        namespace = dict(kernel.__globals__)
        exec(ast.unparse(changed(mutant, decorator_list=[])), namespace)
        kernel.__code__ = namespace[mutant.name].__code__
    for at, item in enumerate(items):
        if not all(report.passed for report in runtestprotocol(item, log=False)):
            os._exit(min(at, SURVIVED - 1))
    os._exit(SURVIVED)


def is_slow(item):
    return hypothesis.is_hypothesis_test(item.obj)


def pytest_addoption(parser):
    parser.addoption("--mutate", action="append", choices=TESTS_OF, help="a module; by default, all")


def pytest_collection():
    phases = [hypothesis.Phase.generate]  # a failure need not be shrunk
    hypothesis.settings.register_profile("mutants", hypothesis.settings(), phases=phases)
    hypothesis.settings.load_profile("mutants")


def pytest_runtestloop(session):
    session.config.option.tbstyle = "no"
    survivors, count = set(), 0
    modules = session.config.option.mutate or list(TESTS_OF)
    for name in modules:
        tests = TESTS_OF[name]
        items = [item for test in tests for item in session.items if item.path.stem == test]
        items.sort(key=is_slow)
        assert items and first_failure(items) == SURVIVED, f"{tests} must pass without a mutant"
        module = importlib.import_module(f"pumpwatch.{name}")
        for function in ast.parse(inspect.getsource(module)).body:
            if not isinstance(function, ast.FunctionDef):
                continue
            kernel = inspect.unwrap(getattr(module, function.name))
            for mutant in mutants_of(function):
                count += 1
                failed = first_failure(items, kernel, mutant)
                if failed == SURVIVED:
                    survivors.add(describe(name.rpartition(".")[2], function, mutant))
                elif not is_slow(items[failed]):
                    items.insert(0, items.pop(failed))  # it is the likeliest to catch the next one too
    groups = tomllib.loads(SURVIVORS.read_text())["equivalent"]
    left_out = tuple(f"{name.rpartition('.')[2]}." for name in TESTS_OF if name not in modules)
    explained = {mutant for group in groups for mutant in group["mutants"] if not mutant.startswith(left_out)}
    print(
        f"\n{count} mutants, {len(survivors)} survived, {len(survivors - explained)} without an explanation"
    )
    for label, mutants in (
        ("unexplained", survivors - explained),
        ("listed, but killed or gone", explained - survivors),
    ):
        for mutant in sorted(mutants):
            print(f"{label}: {mutant}")
    session.testsfailed = len(survivors ^ explained)
    return True
