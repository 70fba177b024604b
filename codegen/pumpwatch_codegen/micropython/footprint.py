"""Predicts the heap that a build keeps, by counting what MicroPython allocates as it loads each `.mpy`."""

import ast
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from pumpwatch.inputs.signals import IN_WORDS
from pumpwatch.kernels.signature import SIGNATURE_WORDS
from pumpwatch.storage.checksum import RUNNING
from pumpwatch_codegen.linking.link import link_kernels
from pumpwatch_codegen.linking.runtime import memory_words
from pumpwatch_codegen.micropython.boards import Board
from pumpwatch_codegen.micropython.mpy import BYTECODE, Code, Constant, read_outline
from pumpwatch_codegen.model import WORD_BYTES, Model

# A dict grows through these sizes, and only when it is full.
DICT_SLOTS = (0, 2, 4, 6, 8, 10, 12, 17, 23, 29, 37, 47, 59, 73, 97, 127, 167, 223, 293, 389, 521, 691, 919)
FIRST_NAME_POOL_SLOTS = 32
MODULE_GLOBALS = 3  # __name__, __file__, and its entry in the package
WATCH_ATTRIBUTES = 14


@dataclass(frozen=True)
class Share:
    ram_bytes: int
    flash_bytes: int


class _Heap:
    """The sizes of MicroPython's objects. The heap hands out blocks of four machine words."""

    def __init__(self, board: Board) -> None:
        self.word = 8 if board.dialect.wide_words else 4
        self.block = 4 * self.word
        # The unix port maps executable pages for native code.
        self.holds_native_code = not board.dialect.wide_words

    def blocks(self, size_bytes: int) -> int:
        return -(-size_bytes // self.block) * self.block

    def buffer(self, size_bytes: int) -> int:
        """A string, array or list: the object, and apart from it the content."""
        return self.block + self.blocks(size_bytes)

    def dict(self, entries: int) -> int:
        return self.buffer(2 * self.word * next((n for n in DICT_SLOTS if n >= entries), entries))

    def constant(self, value: Constant) -> int:
        if isinstance(value, tuple):
            return self.blocks((2 + len(value)) * self.word) + sum(map(self.constant, value))
        return 0 if value is None else self.buffer(len(value) + 1)

    def function(self, code: Code) -> int:
        is_kept = code.kind == BYTECODE or self.holds_native_code
        return self.buffer(code.size_bytes if is_kept else 0) + sum(map(self.function, code.children))

    def names(self, names: set[bytes]) -> int:
        """Interned text lies end to end. Pools, each twice the last, hold a pointer, hash and length."""
        size, slots, placed = sum(len(name) + 1 for name in names), FIRST_NAME_POOL_SLOTS, 0
        while placed < len(names):
            size += self.buffer(slots * (self.word + 3))
            placed += slots
            slots *= 2
        return size

    def namespace(self, scope: ast.Module | ast.ClassDef) -> int:
        entries, classes = MODULE_GLOBALS, 0
        for node in scope.body:
            entries += len(node.names) if isinstance(node, ast.Import | ast.ImportFrom) else 1
            if isinstance(node, ast.ClassDef):
                classes += self.blocks(16 * self.word) + self.namespace(node)
        return self.dict(entries) + classes


def predict_ram_bytes(model: Model, board: Board, modules: Iterable[tuple[str, bytes]]) -> int:
    """`modules` are the source and the `.mpy` of all that `from pumpwatch import Watch, model` loads."""
    heap = _Heap(board)
    names: set[bytes] = set()
    size = 0
    for source, mpy in modules:
        outline = read_outline(mpy)
        names.update(filter(None, outline.names))
        size += heap.buffer(2 * len(outline.names) + heap.word * len(outline.constants))
        size += heap.namespace(ast.parse(source))
        size += sum(map(heap.constant, outline.constants))
        # A module's own code is collected once it has run.
        size += sum(map(heap.function, outline.body.children))
    array_words = memory_words(model), IN_WORDS, SIGNATURE_WORDS, RUNNING + 1
    arrays = sum(heap.buffer(words * WORD_BYTES) for words in array_words)
    views = len(model.regions) * heap.block + heap.buffer(2 * len(model.regions) * heap.word)
    watch = heap.dict(WATCH_ATTRIBUTES) + heap.buffer(2 * len(model.tables) * heap.word)
    return size + heap.names(names) + arrays + views + watch


def detector_shares(model: Model, board: Board, stages_source: str, stages_mpy: bytes) -> dict[str, Share]:
    heap = _Heap(board)
    defined = [node.name for node in ast.parse(stages_source).body if isinstance(node, ast.FunctionDef)]

    def kernels(stages: Iterable[str]) -> list[str]:
        linked = link_kernels(
            (model.stages[name].step for name in stages), board.dialect, model.unused_kernels
        )
        return [tree.name for tree in linked if tree.name in defined]

    @cache
    def needs(stage: str) -> set[str]:
        return {stage}.union(*(needs(other) for other in model.sources(stage).values() if other != "sample"))

    sizes: dict[tuple[str, str], Share] = {}
    for name, code in zip(defined, read_outline(stages_mpy).body.children, strict=True):
        sizes["kernel", name] = Share(heap.function(code), code.size_bytes)
    for name, stage in model.stages.items():
        tables = [table.nbytes for table in stage.packed_tables.values()]
        state = sum(region.words for region in model.regions.values() if region.stage == name) * WORD_BYTES
        sizes["stage", name] = Share(state + sum(heap.buffer(size + 1) for size in tables), sum(tables))

    runtime = set(kernels(["sample"]))
    # The alarm system reads every scorer, and counts as runtime.
    own = {detector: needs(model.scorers.get(detector, detector)) for detector in model.detectors}
    parts = {
        detector: [("stage", name) for name in stages]
        + [("kernel", name) for name in kernels(stages) if name not in runtime]
        for detector, stages in own.items()
    }
    users = Counter(part for used in parts.values() for part in used)
    return {
        detector: Share(
            sum(sizes[part].ram_bytes // users[part] for part in used),
            sum(sizes[part].flash_bytes // users[part] for part in used),
        )
        for detector, used in parts.items()
    }
