"""One module a command, with `add_arguments(parser)` and `run(arguments) -> int`; its docstring is its help.

A module imports the libraries inside `run`, so that `--help` stays quick.
"""
