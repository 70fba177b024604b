"""`fused` as a scorer: what it can judge, and each fault's distance above this person's threshold."""

from pumpwatch.detectors.evidence import EVIDENCE_WORDS, OUT_MARGIN, clear_evidence
from pumpwatch.detectors.fused_networks import SCORED_FAULTS
from pumpwatch.detectors.fused_thresholds import OUT_MARGIN as THRESHOLDS_MARGIN
from pumpwatch.inputs.quality import OUT_STATUS
from pumpwatch.viper import micropython, ptr32

OUT_WORDS = EVIDENCE_WORDS


@micropython.viper
def step(out: ptr32, quality: ptr32, margins: ptr32):
    clear_evidence(out, quality[OUT_STATUS])
    for fault in range(SCORED_FAULTS):
        out[OUT_MARGIN + fault] = margins[THRESHOLDS_MARGIN + fault]
