"""Trees that split by planes, as plain arrays in a bundle and packed for `pumpwatch.kernels.oblique_trees`.

`oblique_nodes` has a row a node, in pre-order, tree after tree: the plane's normal, then its offset. A zero
normal marks a leaf, whose last column is its value.
"""

from dataclasses import dataclass

from pumpwatch.kernels.oblique_trees import FEATURES, LEAF_FLAG, NORMAL_BIAS, OFFSET_BIAS
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.section import Section, malformed

NORMAL_MAX = NORMAL_BIAS - 1
LEAF_MAX = 2**15 - 1
MAX_SPLITS = 2 * LEAF_FLAG - 1


@dataclass(frozen=True)
class PackedObliqueTrees:
    nodes: list[int]
    tree_bytes: list[int]
    largest_sum: int


def pack_oblique_trees(section: Section) -> PackedObliqueTrees:
    """Validate and pack the section's trees. The jumps are worked out here, so every walk ends at a leaf."""
    table = section.integers("oblique_nodes", (None, FEATURES + 1), -OFFSET_BIAS, OFFSET_BIAS - 1)
    if abs(table[:, :FEATURES]).max() > NORMAL_MAX:
        raise malformed(f"a plane's normal is past {NORMAL_MAX}")
    rows = table.tolist()[::-1]

    def pack_branch(depth: int) -> tuple[bytes, int, int]:
        """Return the next branch's bytes, its number of splits and its largest leaf."""
        if not rows or depth > MAX_SPLITS:
            raise malformed("a tree does not end")
        *normal, value = rows.pop()
        if not any(normal):
            if not 0 <= value <= LEAF_MAX:
                raise malformed(f"a leaf's value is not from 0 to {LEAF_MAX}")
            return ((LEAF_FLAG << 8) + value).to_bytes(2), 0, value
        left, left_splits, left_largest = pack_branch(depth + 1)
        right, right_splits, right_largest = pack_branch(depth + 1)
        splits = left_splits + right_splits + 1
        if left_splits >= LEAF_FLAG or splits > MAX_SPLITS:
            raise PumpwatchError("a tree has too many splits. Train with at most 256 points a tree.")
        head = bytes([left_splits, *(part + NORMAL_BIAS for part in normal)])
        return (
            head + (value + OFFSET_BIAS).to_bytes(3) + left + right,
            splits,
            max(left_largest, right_largest),
        )

    trees = []
    while rows:
        trees.append(pack_branch(0))
    packed, _, largest = zip(*trees, strict=True)
    return PackedObliqueTrees(list(b"".join(packed)), list(map(len, packed)), sum(largest))
