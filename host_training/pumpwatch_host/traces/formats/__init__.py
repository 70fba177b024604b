"""From rows to events: a file or folder for each vendor. To add one, write its `FORMAT` and list it here."""

from functools import cache
from importlib import import_module

from pumpwatch_host.traces.formats.format import Format

# A file is offered to each in turn. Any other table is the last resort, and is not listed.
_MODULES = (
    "carelink",
    "clarity",
    "nightscout",
    "tidepool",
    "azt1d",
    "t1d_uom",
    "glucose_ml",
    "glooko",
    "diasend",
    "yourloops",
    "tandem",
    "libreview",
    "juggluco",
    "mylife",
    "apple_health",
    "ohio",
)


@cache
def vendor_formats() -> tuple[Format, ...]:
    """Load the formats on first use, which reading a trace CSV never comes to."""
    return tuple(import_module(f"{__name__}.{name}").FORMAT for name in _MODULES)
