"""Integer kernels that detectors share."""
