"""A build generates this module. Firmware passes it to `Watch`."""

VERSION: str
BUNDLE_FORMAT: int
DETECTORS: tuple[str, ...]
CHECKSUM: bytes
