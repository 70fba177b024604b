"""Walks trees that split three features by planes. Nodes are bytes, in pre-order.

A split is 7 bytes: the number of splits in its left branch (below 128), the plane's normal as three bytes
biased by 128, and its offset as 24 bits biased by 2^23. A leaf is 2 bytes: 15 bits of value under a set top
bit. Wider numbers have their high byte first.
"""

from pumpwatch.viper import micropython, ptr8, ptr16, ptr32

FEATURES = 3
SPLIT_BYTES = 7
LEAF_BYTES = 2
LEAF_FLAG = 128
NORMAL_BIAS = 128
OFFSET_BIAS = 1 << 23


@micropython.viper
def sum_oblique_leaves(features: ptr32, at: int, nodes: ptr8, tree_bytes: ptr16, trees: int) -> int:
    """Sum the leaves that `features[at:at + 3]` reach; left is normal . features <= offset.

    Features are from 0 to 2^16.
    """
    first = features[at]
    second = features[at + 1]
    third = features[at + 2]
    excess = NORMAL_BIAS * (first + second + third) - OFFSET_BIAS
    total = 0
    root = 0
    for tree in range(trees):
        at = root
        head = nodes[at]
        # At most the tree's depth: each pass goes forward.
        while head < LEAF_FLAG:
            side = nodes[at + 1] * first + nodes[at + 2] * second + nodes[at + 3] * third - excess
            if side > (nodes[at + 4] << 16) + (nodes[at + 5] << 8) + nodes[at + 6]:
                at += head * (SPLIT_BYTES + LEAF_BYTES) + LEAF_BYTES
            at += SPLIT_BYTES
            head = nodes[at]
        total += ((head - LEAF_FLAG) << 8) + nodes[at + 1]
        root += tree_bytes[tree]
    return total
