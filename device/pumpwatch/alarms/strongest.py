"""Joins the evidence of two detectors, so that any number of them can share the one alarm system."""

from pumpwatch.detectors.evidence import EVIDENCE_WORDS, OUT_MARGIN
from pumpwatch.viper import micropython, ptr32

OUT_WORDS = EVIDENCE_WORDS


@micropython.viper
def step(out: ptr32, first: ptr32, second: ptr32):
    for word in range(OUT_MARGIN, EVIDENCE_WORDS):
        out[word] = first[word] if first[word] > second[word] else second[word]
