"""What `--version` and each build say of where they come from."""

from importlib.metadata import version

from pumpwatch_codegen.section import FORMAT

VERSION = version("pumpwatch")


def version_line(bundle_format: int = FORMAT) -> str:
    return f"pumpwatch {VERSION} (bundle format {bundle_format})"
