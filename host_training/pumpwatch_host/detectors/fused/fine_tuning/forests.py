"""Keeps fine-tuning's forests in `fused`'s section, each with the folds that left its people out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pumpwatch_codegen.detectors.tuned_trees import (
    FORESTS,
    array_prefix,
    forests_of,
    part_of,
    threshold_shift,
)
from pumpwatch_codegen.section import FORMAT, Section, malformed
from pumpwatch_host.detectors.fused.folds import fold_of_record, seen_arrays
from pumpwatch_host.traces import Trace


def with_forest(section: Section, forest: Section, number: int | None = None, shift: int = 0) -> Section:
    """Add `forest`, or put it in the place of that `number`, with its level moved by `shift`.

    The fault's threshold goes up by the forest's `raised`.
    """
    listed = list(section.settings.get(FORESTS, []))
    number = len(listed) if number is None else number
    key = f"{forest.settings['fault']}_threshold"
    was_raised = sum(each.integer("raised") for each in forests_of(section)[number : number + 1])
    threshold = section.integer(key) + forest.integer("raised") - was_raised
    listed[number : number + 1] = [{**forest.settings, "tuned_at_threshold": threshold - shift}]
    arrays = {array_prefix(number) + name: array for name, array in forest.arrays.items()}
    # An older release must refuse the bundle, and not run it without its trees.
    section = replace(section, arrays={**section.arrays, **arrays}, format=FORMAT)
    return section.with_settings(**{FORESTS: listed, key: threshold})


def with_folds(
    final: Section, folds: Sequence[Section], records: Sequence[Trace], fold_of: Mapping[str, int]
) -> Section:
    arrays = {**final.arrays, **seen_arrays(records, fold_of)}
    for number, fold in enumerate(folds):
        arrays |= {f"fold_{number}_{name}": array for name, array in fold.arrays.items()}
    return Section({**final.settings, "folds": [dict(fold.settings) for fold in folds]}, arrays)


def fold_forest(forest: Section, fold: int) -> Section:
    folds: Any = forest.settings.get("folds")
    if not isinstance(folds, list) or not 0 <= fold < len(folds) or not isinstance(folds[fold], dict):
        raise malformed("a fine-tuned forest lacks one of its folds")
    return part_of(forest, f"fold_{fold}_", {**folds[fold], "fault": forest.settings["fault"]})


def with_held_out_forests(section: Section, stranger: Section, record: Trace) -> Section:
    """Give `stranger`, which is `section` or one of its folds, forests that never saw `record`."""
    for number, forest in enumerate(forests_of(section)):
        fold = fold_of_record(forest, record)
        if fold is not None or stranger is not section:
            unseen = forest if fold is None else fold_forest(forest, fold)
            stranger = with_forest(stranger, unseen, number, threshold_shift(section, forest))
    return stranger
