"""Finds the commands, runs one, and turns errors into messages and exit codes."""

import argparse
import importlib
import logging
import os
import pkgutil
import shutil
import sys
import textwrap
from collections.abc import Mapping, Sequence

from pumpwatch_cli import commands
from pumpwatch_codegen.errors import CheckFailed, PumpwatchError

PURPOSE = "Detect insulin pump and glucose sensor faults on a Pico. Not a medical device."
EXIT_FAILED_CHECK = 1
EXIT_BAD_INPUT = 2
EXIT_BROKEN_PIPE = 141


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pumpwatch",
        usage="%(prog)s [-h] [--version] COMMAND ...",
        epilog="`pumpwatch COMMAND --help` lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    subparsers = parser.add_subparsers(prog="pumpwatch", metavar="COMMAND", help=argparse.SUPPRESS)
    summaries = {}
    for found in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{found.name}")
        description = command.__doc__ or found.name
        summaries[found.name] = description.splitlines()[0]
        # Abbreviated flags would stop working as soon as a release added a similar one.
        subparser = subparsers.add_parser(found.name, description=description, allow_abbrev=False)
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    parser.description = f"{PURPOSE}\n\n{_list_by_user(summaries)}"
    return parser


def _list_by_user(summaries: Mapping[str, str]) -> str:
    grouped = {name for names in commands.BY_USER.values() for name in names}
    groups = {**commands.BY_USER, "other commands": tuple(name for name in summaries if name not in grouped)}
    indent = max(map(len, summaries)) + 4
    width = max(shutil.get_terminal_size().columns - 2, indent + 20)

    def entry(name: str) -> str:
        first = f"  {name}".ljust(indent)
        return textwrap.fill(summaries[name], width, initial_indent=first, subsequent_indent=" " * indent)

    return "\n\n".join(
        "\n".join([f"{title}:", *map(entry, names)]) for title, names in groups.items() if names
    )


def dispatch(argv: Sequence[str] | None) -> int:
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if arguments.version:
        from pumpwatch_codegen.version import version_line

        print(version_line())
        return 0
    if "run" not in arguments:
        parser.print_help(sys.stderr)
        return EXIT_BAD_INPUT

    log = logging.getLogger("pumpwatch")
    log.handlers = [logging.StreamHandler(sys.stderr)]
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        code: int = arguments.run(arguments)
        sys.stdout.flush()
        return code
    except PumpwatchError as error:
        log.error("pumpwatch: %s", error)
        return EXIT_FAILED_CHECK if isinstance(error, CheckFailed) else EXIT_BAD_INPUT
    except BrokenPipeError:
        # Python flushes stdout again on exit, and would print a second error.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_BROKEN_PIPE
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        log.error("pumpwatch: %s%s. Check the path and its permissions.", where, error.strerror or error)
        return EXIT_BAD_INPUT
    finally:
        log.handlers = []
        log.propagate = True
