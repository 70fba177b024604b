"""Walks decision trees that are flattened to one 32-bit word a node, in pre-order.

From the top, a word holds a signed 16-bit threshold or leaf value, a 7-bit feature, and the 9-bit distance to
the right child. The left child is the next word, and a distance of 0 marks a leaf.
"""

from pumpwatch.viper import micropython, ptr16, ptr32

VALUE_SHIFT = 16
FEATURE_SHIFT = 9
FEATURE_MASK = 127
DISTANCE_MASK = 511


@micropython.viper
def sum_leaves(features: ptr32, nodes: ptr32, roots: ptr16, span: int) -> int:
    """Sum the leaves of the trees `span >> 16` up to `span & 0xFFFF`; left is feature <= threshold."""
    total = 0
    for tree in range(span >> 16, span & 0xFFFF):
        at = roots[tree]
        node = nodes[at]
        # At most the tree's depth: codegen proves that each pass goes forward.
        while node & DISTANCE_MASK:
            if features[(node >> FEATURE_SHIFT) & FEATURE_MASK] <= node >> VALUE_SHIFT:
                at += 1
            else:
                at += node & DISTANCE_MASK
            node = nodes[at]
        total += node >> VALUE_SHIFT
    return total
