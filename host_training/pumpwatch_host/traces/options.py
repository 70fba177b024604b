"""What a user can settle when a file does not say it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.trace import PUMP_ALARMS, SIGNAL_PREFIX, check_signal_names
from pumpwatch_host.traces.values.clocks import find_zone

ROLES = ("time", "date", "glucose", "basal", "bolus", "carbs", "set_change", *PUMP_ALARMS, "fault")
"""What `--column` can name, beside `signal_NAME`."""
MGDL, MMOL = "mg/dL", "mmol/L"
UNITS, UNITS_PER_HOUR = "U", "U/h"

_SPELLINGS = {
    "glucose_unit": {"mgdl": MGDL, "mmoll": MMOL, "mmol": MMOL},
    "basal_unit": {"u": UNITS, "uh": UNITS_PER_HOUR, "uhr": UNITS_PER_HOUR},
    "date_order": {"dmy": "dmy", "mdy": "mdy", "ymd": "ymd"},
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Facts about a file. Whatever is left out is taken from its content, or asked for by name."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """A table's headings by role, such as `{"glucose": "SG"}`. `A+B` adds two; an empty one is no column.

    `{"log.csv:bolus": "Dose"}` speaks of that file alone.
    """
    glucose_unit: str | None = None
    """`mg/dL` or `mmol/L`."""
    basal_unit: str | None = None
    """`U` since the previous row, or a rate in `U/h`."""
    date_order: str | None = None
    """`dmy`, `mdy` or `ymd`."""
    timezone: str | None = None
    """Where the person's clock was, such as `Europe/Rome` or `+02:00`."""
    encoding: str | None = None
    sheet: str | None = None
    local_times: bool | Sequence[str] = False
    """Times that are marked as UTC are really local: in all files, or in the files of these names."""

    def __post_init__(self) -> None:
        for name, spellings in _SPELLINGS.items():
            if (given := getattr(self, name)) is not None:
                meant = spellings.get(given.lower().replace("/", ""))
                if meant is None:
                    choices = " or ".join(dict.fromkeys(spellings.values()))
                    raise PumpwatchError(f"--{name.replace('_', '-')} takes {choices}, not {given!r}.")
                object.__setattr__(self, name, meant)
        for key, heading in self.columns.items():
            role = key.rpartition(":")[2]
            if role.startswith(SIGNAL_PREFIX):
                if heading.strip():
                    check_signal_names([role.removeprefix(SIGNAL_PREFIX)])
            elif role not in ROLES:
                raise PumpwatchError(
                    f"--column has no role {role!r}. "
                    f"The roles are {', '.join(ROLES)} and {SIGNAL_PREFIX}NAME."
                )
        if self.timezone is not None and find_zone(self.timezone) is None:
            raise PumpwatchError(
                f"--timezone does not know {self.timezone!r}. Give a name such as Europe/Rome, or +02:00."
            )
        if isinstance(self.local_times, str):
            object.__setattr__(self, "local_times", [self.local_times])
        if self.local_times and self.timezone is None:
            raise PumpwatchError("--local-times needs to know where the clock was. Add --timezone ZONE.")


def columns_for(path: Path, options: ReadOptions) -> tuple[dict[str, str], dict[str, str]]:
    """Return the headings by role that were given for all files, and those given for this one."""
    given = [(*key.rpartition(":")[::2], heading) for key, heading in options.columns.items()]
    return (
        {role: heading for file, role, heading in given if not file},
        {role: heading for file, role, heading in given if file and _names_file(file, path)},
    )


def has_local_times(path: Path, options: ReadOptions) -> bool:
    if isinstance(options.local_times, bool):
        return options.local_times
    return any(_names_file(name, path) for name in options.local_times)


def check_named_files(paths: Sequence[Path], options: ReadOptions) -> None:
    named = [("--column", key.rpartition(":")[0]) for key in options.columns if ":" in key]
    if not isinstance(options.local_times, bool):
        named += [("--local-times-in", name) for name in options.local_times]
    for option, name in named:
        if not any(_names_file(name, path) for path in paths):
            raise PumpwatchError(f"{option} names the file {name!r}, but no input has that name. Check it.")


def _names_file(name: str, path: Path) -> bool:
    """A file is named by the end of its path, which may hold wildcards."""
    parts = Path(name).parts
    return bool(parts) and (path.absolute().parts[-len(parts) :] == parts or path.match(name))
