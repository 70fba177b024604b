"""Runs one record through many models that differ only in their later stages, as when a threshold moves."""

from collections.abc import Mapping, Sequence

from pumpwatch_codegen.model import Model
from pumpwatch_host.detection import Alarm, read_alarms
from pumpwatch_host.engine import CHUNK_ROWS, Engine, Words, to_samples
from pumpwatch_host.traces import Trace


class _SharingEngine(Engine):
    """Takes the outputs of the stages that it has in common with `first` from that engine's latest chunk."""

    def __init__(self, model: Model, first: "_SharingEngine | None") -> None:
        super().__init__(model)
        self.first = first or self
        self.outs: dict[str, Words] = {}
        known = first.model.stages if first else {}
        self.shared = [
            name
            for name, stage in model.stages.items()
            if name in known and name not in model.detectors and stage.computes_the_same_as(known[name])
        ]

    def run_after(self, given: Mapping[str, Words]) -> dict[str, Words]:
        outs = super().run_after({**{name: self.first.outs[name] for name in self.shared}, **given})
        if self.first is self:
            self.outs = outs
        return {name: outs[name] for name in self.model.stages}


def alarms_of_each(models: Sequence[Model], trace: Trace) -> list[list[Alarm]]:
    first = _SharingEngine(models[0], None)
    engines = [first, *(_SharingEngine(model, first) for model in models[1:])]
    samples = to_samples(trace, models[0].signals)
    alarms: list[list[Alarm]] = [[] for _ in models]
    for start in range(0, len(samples), CHUNK_ROWS):
        for engine, own in zip(engines, alarms, strict=True):
            own += read_alarms(engine.model, trace, engine.feed(samples[start : start + CHUNK_ROWS]), start)
    return alarms
