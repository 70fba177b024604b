"""One module a command, with `add_arguments(parser)` and `run(arguments) -> int`; its docstring is its help.

A module imports the libraries inside `run`, so that `--help` stays quick.
"""

BY_USER = {
    "to get started": ("demo", "detect", "convert"),
    "for firmware engineers": ("build", "flash"),
    "for hardware-in-the-loop test rigs": ("replay", "scenarios"),
    "for training engineers": (
        "simulate",
        "inject",
        "features",
        "train",
        "fit",
        "calibrate",
        "inspect",
        "evaluate",
        "scorecard",
        "reproduce",
    ),
}
"""How `pumpwatch --help` groups the commands."""
