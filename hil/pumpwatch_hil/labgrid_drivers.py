"""Takes a bench's power, reset and button from the drivers in a labgrid environment file."""

import time
from functools import partial
from typing import Any

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_hil.bench import Action
from pumpwatch_hil.errors import BoardError

BUTTON_DRIVER = "button"
PRESS_S = 0.2


def labgrid_actions(path: str, role: str) -> dict[str, Action]:
    try:
        from labgrid import Environment
    except ImportError:
        raise PumpwatchError(
            "--labgrid needs labgrid. In pumpwatch's folder, run: pip install '.[labgrid]'"
        ) from None
    # labgrid's errors share no base class, and its drivers pass on those of other libraries.
    try:
        target = Environment(str(path)).get_target(role)
        actions = {} if target is None else _actions(target)
    except Exception as error:
        raise PumpwatchError(f"labgrid cannot use {path}: {error!r}. Correct that file.") from error
    if not actions:
        raise PumpwatchError(
            f"{path} has no target {role!r} with a power driver, a reset driver, or a digital output named "
            f"{BUTTON_DRIVER!r}. Add one, or choose another with --labgrid-role."
        )
    return {name: partial(_drive, name, action) for name, action in actions.items()}


def _actions(target: Any) -> dict[str, Action]:
    from labgrid.exceptions import NoDriverFoundError

    def driver(protocol: str, name: str | None = None) -> Any:
        try:
            return target.get_driver(protocol, name=name)
        except NoDriverFoundError as error:
            if str(error).startswith("multiple"):
                raise
            return None

    actions: dict[str, Action] = {}
    if power := driver("PowerProtocol"):
        actions |= {"power_off": power.off, "power_on": power.on}
    if reset := driver("ResetProtocol"):
        actions["reset"] = reset.reset
    if button := driver("DigitalOutputProtocol", BUTTON_DRIVER):
        actions["button"] = partial(_press, button)
    return actions


def _press(output: Any) -> None:
    output.set(True)
    try:
        time.sleep(PRESS_S)
    finally:
        output.set(False)


def _drive(name: str, action: Action) -> None:
    try:
        action()
    except Exception as error:
        raise BoardError(f"labgrid's driver for {name} failed: {error!r}. Check the bench.") from error
