"""Chooses the records that `fused` learns from, and says which it leaves out."""

import difflib
import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.scoring.events import without_faults
from pumpwatch_host.traces.trace import ROWS_PER_DAY, Trace

log = logging.getLogger("pumpwatch")

LEAST_RECORD_DAYS = 7


def choose_records(given: Sequence[Trace], wanted: Sequence[str], held_out: Sequence[str]) -> list[Trace]:
    """Those that `wanted` names, or all if it is empty, but none of a person whom `held_out` names."""
    # A gzipped file's name keeps its `.csv`.
    records = [replace(record, name=record.name.removesuffix(".csv")) for record in map(_with_insulin, given)]
    _check_names([record.name for record in records], wanted, held_out)
    held_out_people = {record.group for record in records if record.name in held_out}
    chosen = [
        record
        for record in records
        if (record.name in wanted or not wanted) and record.group not in held_out_people
    ]
    for record in chosen:
        if np.isfinite(without_faults(record).glucose_mgdl).sum() < LEAST_RECORD_DAYS * ROWS_PER_DAY:
            raise PumpwatchError(
                f"fused: {record.label} has under {LEAST_RECORD_DAYS} days of readings without a fault. "
                "Leave it out."
            )
    if not chosen:
        log.warning("fused: it gets no real records, and a model trained in simulation alone fails on them.")
    labelled = Counter(fault.name for record in chosen for fault in record.faults)
    if stuck := labelled.pop("stuck", 0):
        log.warning(
            "fused: `stuck` is a rule and learns nothing. Its %d labels only keep their rows out.", stuck
        )
    if labelled:
        counts = ", ".join(f"{count} {name}" for name, count in labelled.items())
        log.info("fused: learning from labelled faults too: %s.", counts)
    return sorted(chosen, key=lambda record: (not record.basal_u.any(), record.name))


def _check_names(names: Sequence[str], wanted: Sequence[str], held_out: Sequence[str]) -> None:
    if not names:
        return
    for name in held_out:
        if name not in names:
            nearest = difflib.get_close_matches(name, names, 1, cutoff=0)[0]
            raise PumpwatchError(
                f"fused: held_out_records names {name!r}, which is not among the records, so nobody would be "
                f"held out for it. The nearest is {nearest!r}. Correct the name, or remove it."
            )
    if not wanted:
        return
    if not set(wanted) & set(names):
        raise PumpwatchError(
            f"fused: the recipe's `records` names none of those given, such as {names[0]!r}. "
            "Remove `records` from the recipe to learn from them all, or use --fine-tune."
        )
    if absent := [name for name in wanted if name not in names]:
        log.warning("fused: these records are not among those given: %s.", ", ".join(absent))
    if unwanted := [name for name in names if name not in wanted and name not in held_out]:
        log.warning("fused: the recipe's `records` leaves these out: %s.", ", ".join(unwanted))


def _with_insulin(record: Trace) -> Trace:
    """Cut a pump's record to the span that has basal insulin: publishers' files run on beyond it."""
    rows = np.flatnonzero(record.basal_u)
    if record.insulin_unknown is None or len(rows) == 0:
        return record
    cut = record.rows(rows[0], rows[-1] + 1)
    if lost := len(record.faults) - len(cut.faults):
        log.warning("fused: %d labelled faults of %s lie outside its insulin log.", lost, record.label)
    return cut
