"""Meneghetti's k-nearest-neighbours score, over a bounded set of references."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pumpwatch_codegen.detectors import site_features
from pumpwatch_codegen.detectors.site_knn import REFERENCES_MAX
from pumpwatch_codegen.section import Ints, Section
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.detectors.site import training as site_training
from pumpwatch_host.detectors.site.features import with_arrays
from pumpwatch_host.engine import Words
from pumpwatch_host.settings import (
    validate,
    validate_field,
    whole,
)
from pumpwatch_host.traces.trace import STEP_MIN, Trace

FIT_DAYS = site_training.FIT_DAYS


@dataclass(frozen=True)
class Settings(site_training.SiteSettings):
    references: Annotated[int, whole(1, REFERENCES_MAX)] = 128
    neighbours: int = 20
    refresh_min: Annotated[int, whole(0, 7 * 1440)] = 315
    """How often the device replaces its oldest reference with the current features; 0 for never."""
    waiting: int = 14
    """The newest references are left out of the search, so that a slow failure cannot come to look normal."""

    def __post_init__(self) -> None:
        validate(self, "site_knn")
        validate_field(self, "site_knn", "waiting", whole(0, self.references - 1))
        validate_field(self, "site_knn", "neighbours", whole(1, self.references - self.waiting))


def learn(section: Section, points: Words, seed: int) -> Section:
    evenly = np.linspace(0, len(points) - 1, section.integer("references", 1, REFERENCES_MAX)).astype(int)
    return with_arrays(
        section, references_q8=points[evenly][:, site_features.columns(section)].astype(np.int16)
    )


def score(section: Section, points: Words) -> Ints:
    from sklearn.neighbors import NearestNeighbors

    search = NearestNeighbors(n_neighbors=section.integer("neighbours"), algorithm="brute")
    references = section.arrays["references_q8"]
    search.fit(references[: len(references) - section.integer("waiting")].astype(float))
    distances, _ = search.kneighbors(points[:, site_features.columns(section)].astype(float))
    return distances[:, -1].astype(np.int64)


METHOD = site_training.Method("site_knn", learn, score)


def train(settings: Settings, context: TrainingContext) -> Section:
    return site_training.train_site(
        METHOD,
        settings,
        context,
        references=settings.references,
        neighbours=settings.neighbours,
        waiting=settings.waiting,
        refresh_ticks=settings.refresh_min // STEP_MIN,
    )


def fit(section: Section, trace: Trace, seed: int) -> Section:
    return site_training.fit_site(METHOD, section, trace, seed)
