"""The second layer's first half: what detectors compute from the samples."""
