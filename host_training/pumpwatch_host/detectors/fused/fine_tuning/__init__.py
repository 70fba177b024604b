"""Teaches a trained `fused` new kinds of failure from labels, with a forest for each labelled fault."""
