"""Meneghetti's histogram-based outlier score, with PyOD's conventions for values outside the bins."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pumpwatch_codegen.detectors import site_features
from pumpwatch_codegen.section import Ints, Section
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.detectors.site import training as site_training
from pumpwatch_host.detectors.site.features import with_arrays
from pumpwatch_host.engine import Words
from pumpwatch_host.settings import (
    number,
    validate,
    whole,
)
from pumpwatch_host.traces import Trace

FIT_DAYS = site_training.FIT_DAYS
BINS = (3, 256)
PPM = 10**6
# A value this many bin widths outside the histogram still counts as in the outer bin.
TOLERANCE = 0.5


@dataclass(frozen=True)
class Settings(site_training.SiteSettings):
    bins: Annotated[int, whole(*BINS)] = 20
    alpha: Annotated[float, number(1 / PPM, 1)] = 0.001
    """Added to each density (per standard deviation), so that an empty bin is not infinitely rare."""

    def __post_init__(self) -> None:
        validate(self, "site_hbos")


def learn(section: Section, points: Words, seed: int) -> Section:
    bins, alpha = section.integer("bins", *BINS), section.integer("alpha_ppm", 1, PPM) / PPM
    all_edges, all_rarities = [], []
    for column in site_features.columns(section):
        density, edges = np.histogram(points[:, column] / 256, bins, density=True)
        margin = TOLERANCE * (edges[1] - edges[0])
        lowest, highest = np.ceil(256 * (edges[0] - margin)) - 1, 256 * (edges[-1] + margin)
        all_edges.append(np.floor([lowest, *(256 * edges[1:-1]), highest]))
        bits = np.log2((density.max() + alpha) / (density + alpha))
        all_rarities.append(np.rint(256 * np.pad(bits, 1, constant_values=bits.max())))
    return with_arrays(
        section, edges_q8=np.array(all_edges, np.int16), rarity_q8=np.array(all_rarities, np.uint16)
    )


def score(section: Section, points: Words) -> Ints:
    total = np.zeros(len(points), np.int64)
    tables = site_features.columns(section), section.arrays["edges_q8"], section.arrays["rarity_q8"]
    for column, edges, rarity in zip(*tables, strict=True):
        total += rarity[np.searchsorted(edges, points[:, column])]
    return total


METHOD = site_training.Method("site_hbos", learn, score)


def train(settings: Settings, context: TrainingContext) -> Section:
    return site_training.train_site(
        METHOD, settings, context, bins=settings.bins, alpha_ppm=round(settings.alpha * PPM)
    )


def fit(section: Section, trace: Trace, seed: int) -> Section:
    return site_training.fit_site(METHOD, section, trace, seed)
