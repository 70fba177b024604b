"""From rows to events: a file or folder for each vendor. To add one, write its `FORMAT` and list it here."""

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
    "tandem",
    "libreview",
    "juggluco",
    "mylife",
    "apple_health",
    "ohio",
)
FORMATS: tuple[Format, ...] = tuple(import_module(f"{__name__}.{name}").FORMAT for name in _MODULES)
