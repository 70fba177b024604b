"""Puts a user's model into a bundle."""

import logging
import math
import os
import sys
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.detectors import check_model_name, user_model
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.faults import FAULT_NAMES
from pumpwatch_codegen.features import FEATURES
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.micropython.boards import KIB, Board, find_board
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import assemble_sections
from pumpwatch_codegen.score_scale import ScoreScale
from pumpwatch_codegen.section import Section
from pumpwatch_codegen.tables.tflite import Network
from pumpwatch_host.learned_from import with_learned_from
from pumpwatch_host.models.comparison import column_rows, compare_estimator, compare_network, figures
from pumpwatch_host.models.conversion import Conversion, Estimator, words_of_columns
from pumpwatch_host.models.estimators import input_count, input_names
from pumpwatch_host.models.networks import NetworkFile
from pumpwatch_host.models.running import listed
from pumpwatch_host.models.trees import FEWER_NODES
from pumpwatch_host.traces.trace import Trace

WHAT_TO_SHRINK = {
    "trees": FEWER_NODES,
    "mlp": "Train it with fewer or narrower hidden layers",
    "tflite": "Train it with fewer or narrower layers, or a shorter window",
}

log = logging.getLogger("pumpwatch")


# Importing emlearn, for one, turns underflow into an error.
@np.errstate(under="ignore")
def add_model(
    bundle: Bundle,
    name: str,
    model: Any,
    *,
    threshold: float,
    fault: str = "infusion",
    columns: Iterable[str] | None = None,
    encoder: StrPath | None = None,
    learned_from: Iterable[Trace] = (),
    board: str = "rp2040",
) -> Bundle:
    """Return `bundle` with `model` as the detector `name`, which takes a score above `threshold` for `fault`.

    `model` is a fitted estimator, or the path of a `.tflite` file. With an `encoder`, which then takes
    `columns`, the estimator takes its `latents`.
    `learned_from` are its training records: `evaluate` then knows them, and the comparison includes them.
    """
    check_model_name(name)
    if fault not in FAULT_NAMES:
        raise PumpwatchError(f"there is no fault {fault!r}. Choose from: {', '.join(FAULT_NAMES)}.")
    if not isinstance(threshold, Real) or not math.isfinite(threshold):
        raise PumpwatchError(f"the threshold must be a number on the model's own scale, not {threshold!r}.")
    records = [learned_from] if isinstance(learned_from, Trace) else list(learned_from)
    section, network, conversion = _convert(
        model, encoder, None if columns is None else listed(columns), fault
    )
    section = section.with_settings(fault=fault, threshold=float(threshold))
    size = _measure(name, section, find_board(board))

    rows = column_rows(section.names("columns"), records)
    if network:
        rows = compare_network(section, network, rows)
    if conversion:
        compared = compare_estimator(section, conversion, rows)
    else:
        compared = figures(ScoreScale.of(section).to_scores(rows[:, -1]), 0)
    data = "made-up rows" + " and training records" * (bool(records) and not network)
    section = replace(section, figures={"comparison": {"data": data, **compared}, "size": size})
    _report(name, section)
    return bundle.with_section(name, with_learned_from(section, records) if records else section)


def _convert(
    model: Any, encoder: StrPath | None, columns: list[str] | None, fault: str
) -> tuple[Section, Network | None, Conversion | None]:
    is_file = isinstance(model, str | os.PathLike)
    if not is_file and encoder is None:
        estimator = Estimator.of(model)
        columns = _inputs(estimator, columns)
        conversion = estimator.convert(words_of_columns(columns), fault)
        return conversion.section.with_settings(columns=columns), None, conversion
    if is_file and encoder is not None:
        raise PumpwatchError("a .tflite model cannot follow an encoder. Convert the two as one file.")
    file = NetworkFile.read(model if encoder is None else encoder)
    if columns is None:
        raise PumpwatchError(
            f"a .tflite file has no column names. Name its {file.network.columns} in `columns`."
        )
    if is_file:
        section, behind = file.scorer_section(), None
    else:
        estimator = Estimator.of(model)
        _inputs(estimator, file.latent_names, "the encoder gives")
        behind = estimator.convert(file.latent_words(), fault)
        section = behind.section
    origin = {"steps": ["tflite", *section.origin.get("steps", ())]}
    section = replace(
        section.with_settings(columns=columns), files=file.files, origin={**section.origin, **origin}
    )
    return section, file.network, behind


def _inputs(estimator: Estimator, given: list[str] | None, giver: str = "`columns` has") -> list[str]:
    """The names of the estimator's inputs: those `given`, or else those that it was fitted on."""
    count = input_count(estimator.steps[0])
    fitted_on = input_names(estimator.steps[0])
    names = fitted_on if given is None else given
    if names is None:
        raise PumpwatchError(f"the model was fitted without column names. Name its {count} in `columns`.")
    if len(names) != count:
        raise PumpwatchError(f"the model takes {count} columns, and {giver} {len(names)}.")
    # Columns may have been renamed for training, but one feature must not pass for another.
    for name, fitted in zip(names, fitted_on or names, strict=True):
        if name != fitted and (fitted in FEATURES or fitted in names):
            raise PumpwatchError(f"{giver} {name} where the model was fitted on {fitted}. They must agree.")
    return names


def _measure(name: str, section: Section, board: Board) -> dict[str, Any]:
    """Prove the bounds, and build the model alone."""
    model = assemble_sections({name: section})
    table_bytes = sum(table.nbytes for table in model.tables.values())
    # Without a limit, so that the refusal can be in the model's own terms.
    is_hopeless = table_bytes > board.ram_limit_bytes
    build = None if is_hopeless else compile_model(model, replace(board, ram_limit_bytes=2**31))
    if build is None or build.ram_bytes > board.ram_limit_bytes:
        raise PumpwatchError(
            f"{name} is too large: its tables take {table_bytes // KIB} KiB, and with the runtime it needs "
            f"more than the {board.ram_limit_bytes // KIB} KiB of RAM that {board.name} can spare. "
            f"{WHAT_TO_SHRINK.get(section.settings['kind'], 'Train it on fewer columns')}."
        )
    return {"board": board.name, "flash_bytes": build.flash_bytes, "ram_bytes": build.ram_bytes}


def _report(name: str, section: Section) -> None:
    compared, size, scale = section.figures["comparison"], section.figures["size"], ScoreScale.of(section)
    line = (
        f"{name}: the largest difference from the original's {scale.meaning} is "
        f"{compared['largest_difference']:.2g} over {compared['rows']} rows. With the runtime it takes "
        f"{size['flash_bytes'] / KIB:.1f} KiB of flash and {size['ram_bytes'] / KIB:.1f} KiB of RAM "
        f"on {size['board']}."
    )
    if log.hasHandlers():
        log.info("%s", line)
    else:
        # A script that has set up no logging would see only warnings.
        print(line, file=sys.stderr)
    highest = float(scale.to_scores(user_model.highest_word(section)))
    if highest <= scale.threshold:
        log.warning("%s can never ring: its score is at most %g. Lower its threshold.", name, highest)
