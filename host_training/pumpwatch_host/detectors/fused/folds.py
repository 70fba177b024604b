"""Cross-validation that stays in the bundle: for each person learned from, a model that never saw them.

A record is known by digests of stretches of its readings, so it is recognised in any part or re-export.
"""

import hashlib
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.fused.thresholds import thresholds_of, with_thresholds
from pumpwatch_host.engine import to_samples
from pumpwatch_host.traces import Trace

STRETCH_READINGS = 24
LEAST_SPREAD_MGDL = 10
KEPT_ONE_IN = 64
LEAST_SHARED_STRETCHES = 2
FOLD_ARRAYS = ("pump_", "sensor_", "typical", "tree_")
FOLD_SETTINGS = ("fine_trees", "tree_offset", "tree_divisor")


def stretch_digests(record: Trace) -> NDArray[np.uint32]:
    """Which stretches are kept depends on their readings alone, and not on where they lie."""
    readings = np.rint(record.glucose_mgdl[np.isfinite(record.glucose_mgdl)]).clip(40, 400).astype("<i2")
    if len(readings) < STRETCH_READINGS:
        return np.zeros(0, np.uint32)
    stretches = sliding_window_view(readings, STRETCH_READINGS)
    is_kept = (stretches.sum(axis=1) % KEPT_ONE_IN == 0) & (np.ptp(stretches, axis=1) >= LEAST_SPREAD_MGDL)
    return np.unique(np.array([zlib.crc32(each.tobytes()) for each in stretches[is_kept]], np.uint32))


def with_folds(
    final: Section, folds: Sequence[Section], records: Sequence[Trace], fold_of: Mapping[str, int]
) -> Section:
    """Add to `final` the folds' models, and what tells which of them left a record out."""
    arrays = dict(final.arrays)
    for number, fold in enumerate(folds):
        arrays |= {
            f"fold_{number}_{name}": array
            for name, array in fold.arrays.items()
            if name.startswith(FOLD_ARRAYS)
        }
        arrays[f"fold_{number}_settings"] = np.array([fold.integer(name) for name in FOLD_SETTINGS], np.int32)
    # As offsets, so that the folds follow a calibration.
    own, *others = (list(thresholds_of(each).values()) for each in (final, *folds))
    arrays["fold_threshold_offsets"] = np.subtract(others, own).astype(np.int32)
    return replace(final, arrays=arrays | (seen_arrays(records, fold_of) if records else {}))


def seen_arrays(records: Sequence[Trace], fold_of: Mapping[str, int]) -> dict[str, NDArray[Any]]:
    """What `fold_of_record` reads."""
    digests = [stretch_digests(record) for record in records]
    folds = np.repeat([fold_of[record.group] for record in records], list(map(len, digests)))
    return {"seen_digests": np.concatenate(digests), "seen_folds": folds.astype(np.int8)}


def held_out_model(section: Section, person: Trace | str) -> Section | None:
    """A model that has not learned from this record or UVA/Padova patient, if the bundle holds one."""
    if section.format == 1:
        name = person if isinstance(person, str) else _format_1_digest(person)
        return None if name in section.origin.get("learned_from", ()) else section
    fold = (
        section.origin.get("patient_folds", {}).get(person)
        if isinstance(person, str)
        else fold_of_record(section, person)
    )
    if fold is None:
        return section
    prefix = f"fold_{fold}_"
    arrays = {
        name.removeprefix(prefix): array for name, array in section.arrays.items() if name.startswith(prefix)
    }
    if arrays.pop("settings", None) is not None:
        values = section.integers(f"{prefix}settings", (len(FOLD_SETTINGS),)).tolist()
        section = section.with_settings(**dict(zip(FOLD_SETTINGS, values, strict=True)))
    offsets = section.integers("fold_threshold_offsets", (None, len(SCORED_FAULTS)))[fold]
    thresholds = {
        fault: value + offset
        for (fault, value), offset in zip(thresholds_of(section).items(), offsets, strict=True)
    }
    return with_thresholds(replace(section, arrays={**section.arrays, **arrays}), thresholds)


def fold_of_record(section: Section, record: Trace) -> int | None:
    if "seen_digests" not in section.arrays:
        return None
    is_shared = np.isin(section.arrays["seen_digests"], stretch_digests(record))
    commonest = Counter(section.arrays["seen_folds"][is_shared].tolist()).most_common(1)
    return next((fold for fold, count in commonest if count >= LEAST_SHARED_STRETCHES), None)


def _format_1_digest(record: Trace) -> str:
    return hashlib.sha256(to_samples(record).astype("<i4").tobytes()).hexdigest()[:16]
