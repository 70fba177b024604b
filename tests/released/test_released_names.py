"""Every name of every release still works. Each release's list lies beside this file, and never changes."""

import json
from pathlib import Path

import pytest

from pumpwatch_cli.dispatch import build_parser
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.training import load_recipe
from support import public_names

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
# A new kind of sensor fault adds its bit to this mask.
GROWING_MASKS = ("pumpwatch:CHECK_READING",)


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text("utf-8"))


def broken_calls(old, new):
    """How a call that suited the parameters `old` could fail, or mean something else, with `new`."""

    def names(parameters):
        return [each.partition("=")[0] for each in parameters]

    def positional(parameters):
        return names(parameters[: parameters.index("*")] if "*" in parameters else parameters)

    problems = []
    if positional(new)[: len(positional(old))] != positional(old):
        problems.append(f"the order was {positional(old)}")
    for each in old:
        if each != "*" and each not in (new if "=" in each else names(new)):
            problems.append(f"{each} is gone or has another default")
    return problems + [
        f"{each} is now required" for each in new if "=" not in each and each not in ["*", *old]
    ]


def broken_members(old, new):
    for name, was in old.items():
        if name not in new or isinstance(was, list) != isinstance(new[name], list):
            yield f"{name} is gone"
        elif isinstance(was, list):
            yield from (f"{name}: {problem}" for problem in broken_calls(was, new[name]))


def broken_uses(path, old):
    new = public_names.describe(public_names.resolve(path))
    yield from broken_calls(old.get("parameters", []), new.get("parameters", []))
    yield from broken_members(old.get("members", {}), new.get("members", {}))
    for kind, members in old.get("returns", {}).items():
        yield from broken_members(members, new["returns"].get(kind, {}))
    yield from (f"it is no {base}" for base in old.get("is_a", ()) if base not in new["is_a"])
    if "value" in old:
        was, value = old["value"], new["value"]
        if isinstance(was, list):
            value = list(value[: len(was)])
        if (value & was if path in GROWING_MASKS else value) != was:
            yield f"its value was {was}"


def as_toml(value):
    if isinstance(value, dict):
        return (
            "{"
            + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items() if each is not None)
            + "}"
        )
    return "[" + ", ".join(map(as_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def test_imports_signatures_fields_and_constants(release):
    assert len(release["names"]) > 70
    problems = [
        f"{path}: {each}" for path, old in release["names"].items() for each in broken_uses(path, old)
    ]
    assert problems == []


def test_commands_and_flags(release):
    today = public_names.commands(build_parser())
    for command, flags in release["commands"].items():
        for flag, old in flags.items():
            new = today[command][flag]
            assert new["values"] == old["values"] and new["repeats"] >= old["repeats"], (command, flag)
            assert not new["choices"] or set(old["choices"] or ["any"]) <= set(new["choices"]), (
                command,
                flag,
            )
        for flag, new in today[command].items():
            assert not new["required"] or flags[flag]["required"], (command, flag)
    assert set(release["pytest"]["options"]) <= set(public_names.pytest_options())


def test_recipe_keys(release, tmp_path):
    def load(lines):
        (tmp_path / "recipe.toml").write_text("\n".join(lines), "utf-8")
        return load_recipe(tmp_path / "recipe.toml")

    keys = release["recipe_keys"]
    recipe = load(f"{key} = {as_toml(value)}" for key, value in keys.items() if value is not None)
    assert len(recipe.settings) == 9 and recipe.credits == {"prefix": "text"}
    # TOML cannot say None, so a key that defaults to it shows itself by refusing a value of the wrong kind.
    for key in (key for key, value in keys.items() if value is None):
        with pytest.raises(PumpwatchError) as refusal:
            load([f"{key} = 1979-05-27"])
        assert "unknown key" not in str(refusal.value)


@pytest.mark.parametrize(
    ("new", "breaks"),
    [
        (["a", "b=1", "d=0", "*", "e=0", "c=2"], False),
        (["a=0", "b=1", "c=2"], False),
        (["a", "d=0", "b=1", "*", "c=2"], True),
        (["a", "*", "b=1", "c=2"], True),
        (["a", "b=5", "*", "c=2"], True),
        (["a", "b", "*", "c=2"], True),
        (["a", "b=1"], True),
        (["a", "b=1", "*", "c=2", "e"], True),
    ],
)
def test_the_check_tells_an_addition_from_a_break(new, breaks):
    assert bool(broken_calls(["a", "b=1", "*", "c=2"], new)) == breaks
