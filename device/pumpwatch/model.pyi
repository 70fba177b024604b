"""A build generates this module. Firmware passes it to `Watch`."""

DETECTORS: tuple[str, ...]
CHECKSUM: bytes
