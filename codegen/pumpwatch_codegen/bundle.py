"""The bundle: a zip of a JSON manifest, plain arrays and model files. Loading one runs no code."""

import hashlib
import io
import json
import math
import re
import tokenize
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpwatch_codegen.detectors import DETECTOR_NAMES, check_model_name
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath, write_atomically
from pumpwatch_codegen.section import FORMAT as BUNDLE_FORMAT
from pumpwatch_codegen.section import Section

SHIPPED_BUNDLE = Path(__file__).with_name("shipped.pwb")
MANIFEST = "manifest.json"
MANIFEST_DIGEST = "manifest.sha256"

MAX_BYTES = 64 * 2**20
MAX_MANIFEST_BYTES = 4 * 2**20
MAX_MEMBERS = 1000
MAX_NESTING = 16
PLAIN_NAME = re.compile(r"[a-z][a-z0-9_]{0,63}(\.tflite)?")
ZIP_EPOCH = (1980, 1, 1, 0, 0, 0)
ZIP_MADE_ON_UNIX = 3


@dataclass(frozen=True, eq=False)
class Bundle:
    """Trained detectors by name, and the one that runs when none is chosen."""

    sections: Mapping[str, Section]
    default: str

    def __post_init__(self) -> None:
        for name, section in self.sections.items():
            if section.is_users_model:
                check_model_name(name)
            elif name not in DETECTOR_NAMES:
                raise PumpwatchError(
                    f"{name!r} is not a built-in detector ({', '.join(DETECTOR_NAMES)}), and its section "
                    "is not from `add_model`."
                )
        if self.default not in self.sections:
            raise PumpwatchError(
                f"the default detector {self.default!r} is not in the bundle. "
                f"Choose from: {', '.join(self.detectors)}."
            )

    @property
    def detectors(self) -> tuple[str, ...]:
        """The built-in ones in their fixed order, and then users' models by name."""
        built_in = [name for name in DETECTOR_NAMES if name in self.sections]
        return (*built_in, *sorted(self.sections.keys() - built_in))

    def choose(self, detectors: Iterable[str] | str | None = None) -> tuple[str, ...]:
        """Turn names, `all` or None into the detectors to run, in their fixed order."""
        wanted = [detectors] if isinstance(detectors, str) else list(detectors or [self.default])
        for name in wanted:
            if name != "all" and name not in self.sections:
                raise PumpwatchError(
                    f"the bundle has no detector {name!r}. Choose from: {', '.join(self.detectors)}, all."
                )
        return tuple(name for name in self.detectors if name in wanted or "all" in wanted)

    def guarded(self, detectors: Iterable[str] | str = "all", guard: bool = False) -> tuple[str, ...]:
        """Those that a build would put under the alarm system."""
        return tuple(
            name
            for name in self.choose(detectors)
            for section in [self.sections[name]]
            if guard
            or section.keeps_guard
            or section.is_users_model
            or (name == "fused" and section.format > 1)
        )

    def describe(self, detectors: Iterable[str] | str = "all", guard: bool = False) -> dict[str, Any]:
        """The contents, origin and figures, as JSON values."""
        described = {}
        for name in self.choose(detectors):
            section = self.sections[name]
            contents = {key: f"{len(content)} bytes" for key, content in section.files.items()}
            for key, array in sorted(section.arrays.items()):
                contents[key] = f"{' x '.join(map(str, array.shape))} {array.dtype.name}"
            parts = {"settings": section.settings, "origin": section.origin, "figures": section.figures}
            described[name] = {"format": section.format, "contents": contents, **parts}
        return {
            "default": self.default,
            "guarded": list(self.guarded(detectors, guard)),
            "detectors": described,
        }

    def with_section(self, name: str, section: Section) -> "Bundle":
        return Bundle({**self.sections, name: section}, self.default)


def save_bundle(bundle: Bundle, path: StrPath) -> None:
    """Write `bundle` atomically. The same bundle gives the same bytes."""
    # Its sections may have been changed in place since they were checked.
    bundle = Bundle(bundle.sections, bundle.default)
    members: dict[str, bytes] = {}
    described = {}
    for name in bundle.detectors:
        section = bundle.sections[name]
        if odd := [key for key in (*section.arrays, *section.files) if not PLAIN_NAME.fullmatch(key)]:
            raise PumpwatchError(
                f"{name} has a member {odd[0]!r}, and would not load again. Name it in lower-case letters, "
                "digits and underscores."
            )
        for key, array in section.arrays.items():
            buffer = io.BytesIO()
            np.save(buffer, np.ascontiguousarray(array), allow_pickle=False)
            members[_array_member(name, key)] = buffer.getvalue()
        for key, content in section.files.items():
            if members.setdefault(_file_member(name, key), content) != content:
                raise PumpwatchError(f"two detectors bring different files named {key}. Train them together.")
        described[name] = {
            "format": section.format,
            "settings": section.settings,
            "figures": section.figures,
            "origin": section.origin,
            "arrays": sorted(section.arrays),
            "files": sorted(section.files),
        }
    manifest = {
        "format": max(section.format for section in bundle.sections.values()),
        "default": bundle.default,
        "detectors": described,
        "sha256": {name: _digest(content) for name, content in members.items()},
    }
    members[MANIFEST] = json.dumps(manifest, indent=1, sort_keys=True, allow_nan=False).encode()
    members[MANIFEST_DIGEST] = _digest(members[MANIFEST]).encode()
    if len(members) > MAX_MEMBERS or sum(map(len, members.values())) > MAX_BYTES:
        raise PumpwatchError(
            f"the bundle is over the limit of {MAX_MEMBERS} members or {MAX_BYTES // 2**20} MiB, and "
            "would not load again. Keep fewer models in it."
        )

    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in sorted(members):
            entry = zipfile.ZipInfo(name, ZIP_EPOCH)
            entry.create_system = ZIP_MADE_ON_UNIX
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, members[name], zipfile.ZIP_DEFLATED)
    write_atomically(path, buffer.getvalue())


def load_bundle(path: StrPath | None = None) -> Bundle:
    """Read and verify the bundle at `path`, or the one that ships in the package."""
    source = SHIPPED_BUNDLE if path is None else Path(path)
    if not source.is_file():
        raise PumpwatchError(f"there is no bundle file at {source}. `pumpwatch train` writes one.")
    try:
        return _parse(_unzip(source))
    except _NewerFormat as newer:
        raise PumpwatchError(
            f"{source} has bundle format {newer}, and this pumpwatch reads up to {BUNDLE_FORMAT}. "
            "Upgrade pumpwatch."
        ) from None
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        problem = f"it is truncated, damaged or not a bundle ({error})"
    except (ValueError, SyntaxError, tokenize.TokenError, PumpwatchError) as error:
        problem = str(error).removesuffix(".")
    except OSError as error:
        problem = f"it cannot be read ({error.strerror or error})"
    raise PumpwatchError(f"cannot use {source}: {problem}. Copy or export the bundle again.")


class _NewerFormat(Exception):
    pass


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _array_member(detector: str, name: str) -> str:
    return f"{detector}/{name}.npy"


def _file_member(detector: str, name: str) -> str:
    return name if detector in DETECTOR_NAMES else f"{detector}/{name}"


def _unzip(path: Path) -> dict[str, bytes]:
    too_large = ValueError(f"it is over the limit of {MAX_BYTES // 2**20} MiB")
    if path.stat().st_size > MAX_BYTES:
        raise too_large
    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        if len(entries) > MAX_MEMBERS:
            raise ValueError(f"it is over the limit of {MAX_MEMBERS} members")
        if sum(entry.file_size for entry in entries) > MAX_BYTES:
            raise too_large
        members = {}
        for entry in entries:
            # Only these two methods inflate no further than the size that is asked for.
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it was packed again with a method other than deflate")
            with archive.open(entry) as member:
                members[entry.filename] = member.read(entry.file_size + 1)
        return members


def _read_manifest(members: Mapping[str, bytes]) -> dict[str, Any]:
    if MANIFEST not in members:
        raise ValueError(f"it has no {MANIFEST}, so it is not a bundle")
    if len(members[MANIFEST]) > MAX_MANIFEST_BYTES:
        raise ValueError(f"its manifest is over the limit of {MAX_MANIFEST_BYTES // 2**20} MiB")
    try:
        manifest = json.loads(members[MANIFEST])
    except (ValueError, RecursionError) as error:
        raise ValueError("its manifest is not JSON, or is nested too deeply") from error
    _check_values(manifest, MAX_NESTING)
    version = _field(manifest, "format", int)
    if version > BUNDLE_FORMAT:
        raise _NewerFormat(version)
    if members.get(MANIFEST_DIGEST) != _digest(members[MANIFEST]).encode():
        raise ValueError("its manifest was altered")
    return manifest


def _check_values(value: Any, levels: int) -> None:
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError("its manifest holds a number that is not finite")
    if isinstance(value, dict | list):
        if levels == 0:
            raise ValueError(f"its manifest is nested deeper than the limit of {MAX_NESTING}")
        for item in value.values() if isinstance(value, dict) else value:
            _check_values(item, levels - 1)


def _field(table: Any, name: str, kind: type) -> Any:
    if not isinstance(table, dict) or type(table.get(name)) is not kind:
        raise ValueError(f"its manifest lacks a proper {name!r}")
    return table[name]


def _parse(members: Mapping[str, bytes]) -> Bundle:
    manifest = _read_manifest(members)
    digests = _field(manifest, "sha256", dict)
    for name in sorted((set(members) - {MANIFEST, MANIFEST_DIGEST}) | set(digests)):
        if name not in members or digests.get(name) != _digest(members[name]):
            raise ValueError(f"its member {name!r} was altered, added or removed")

    def member(name: str) -> bytes:
        if name not in digests:
            raise ValueError(f"its member {name!r} is missing")
        return members[name]

    sections = {}
    for name, described in _field(manifest, "detectors", dict).items():
        settings = _field(described, "settings", dict)
        if name not in DETECTOR_NAMES and "kind" not in settings:
            raise ValueError(f"it holds the detector {name!r}, which needs a newer pumpwatch")
        arrays, files = _field(described, "arrays", list), _field(described, "files", list)
        if not all(isinstance(key, str) and PLAIN_NAME.fullmatch(key) for key in arrays + files):
            raise ValueError(f"{name!r} lists a member whose name is not plain")
        version = described.get("format", 1)
        if type(version) is not int or not 1 <= version <= manifest["format"]:
            raise ValueError(f"{name!r} has a format that the bundle does not")
        sections[name] = Section(
            settings=settings,
            arrays={key: _read_array(member(_array_member(name, key))) for key in set(arrays)},
            files={key: member(_file_member(name, key)) for key in files},
            figures=_field(described, "figures", dict),
            origin=_field(described, "origin", dict),
            format=version,
        )
    return Bundle(sections, _field(manifest, "default", str))


def _read_array(content: bytes) -> NDArray[Any]:
    """Read an `.npy` member in place: `np.load` would allocate whatever size its header claims."""
    stream = io.BytesIO(content)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError("an array has an unknown format")
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biuf" or fortran_order:
        raise ValueError("an array holds something other than plain numbers")
    return np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape)
