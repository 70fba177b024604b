"""Lists and opens the files in a folder or a zip archive. Nothing is unpacked to disk."""

import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.notes import about

ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
JSON_SUFFIXES = (".json", ".jsonl", ".ndjson", ".json.gz")
_DATA_SUFFIXES = (
    *JSON_SUFFIXES,
    ".csv",
    ".tsv",
    ".txt",
    ".xls",
    ".xlsx",
    ".xml",
    ".csv.gz",
    ".tsv.gz",
    ".xml.gz",
)
_SYSTEM_FILE = re.compile(r"\.|~\$|(__macosx|thumbs\.db|desktop\.ini)$", re.IGNORECASE)
_DAMAGED_ZIP = "it is a damaged or cut-off zip archive. Download it again."
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError, UnicodeError)


@dataclass(frozen=True)
class InputFile:
    path: Path
    """For a member of an archive, the archive's path and then the member's name."""
    member: tuple[zipfile.ZipFile, zipfile.ZipInfo] | None = None

    @property
    def has_data_suffix(self) -> bool:
        return self.path.name.lower().endswith(_DATA_SUFFIXES)

    @property
    def size(self) -> int:
        return self.member[1].file_size if self.member else self.path.stat().st_size

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        if self.member is None:
            with self.path.open("rb") as file:
                yield file
            return
        archive, entry = self.member
        if entry.flag_bits & 1:
            raise PumpwatchError("it is locked with a password. Unpack the archive, and give the folder.")
        try:
            with archive.open(entry) as file:
                yield file
        except _ZIP_ERRORS as error:
            raise PumpwatchError(
                "it is damaged, or packed in an unusual way. Download the archive again, or unpack it."
            ) from error


def files_within(path: Path, closing: ExitStack) -> list[InputFile] | None:
    """Return the files of a folder or archive, subfolders included, or None if `path` is a single file."""
    with about(path):
        files = _folder_files(path, closing) if path.is_dir() else _archive_files(path, closing)
        if files is not None and not any(file.has_data_suffix for file in files):
            raise PumpwatchError("it holds no CSV, JSON, XML or xlsx file. Name the export itself.")
    return files


def _folder_files(folder: Path, closing: ExitStack) -> list[InputFile]:
    def refuse(error: OSError) -> None:
        with about(Path(error.filename)):
            raise error

    files: list[InputFile] = []
    visited = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        # A link may lead back to a folder above it.
        if (real := os.path.realpath(parent)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not _SYSTEM_FILE.match(name))
        for path in (Path(parent, name) for name in sorted(names) if not _SYSTEM_FILE.match(name)):
            if path.is_file():
                with about(path):
                    members = _archive_files(path, closing) if path.suffix.lower() == ".zip" else None
                files += members or [InputFile(path)]
            limits.check_files(len(files) + len(visited))
    return files


def _archive_files(path: Path, closing: ExitStack) -> list[InputFile] | None:
    if not path.is_file():  # A pipe can be read only once.
        return None
    with path.open("rb") as file:
        if not file.read(4).startswith(ZIP_MARKS):
            return None
    try:
        archive = closing.enter_context(zipfile.ZipFile(path))
    except (*_ZIP_ERRORS, ValueError) as error:
        if path.suffix.lower() != ".zip":
            return None  # The workbook reader says what is wrong with it.
        raise PumpwatchError(_DAMAGED_ZIP) from error
    entries = archive.infolist()
    if any(entry.filename.startswith("xl/") for entry in entries):
        return None
    if any(entry.filename == "mimetype" for entry in entries):
        raise PumpwatchError("it is an OpenDocument file. Save it as xlsx or CSV.")
    limits.check_files(len(entries))
    files = []
    for entry in entries:
        parts = [part for part in PurePosixPath(entry.filename.replace("\\", "/")).parts if part.strip("./")]
        if parts and not entry.is_dir() and not any(map(_SYSTEM_FILE.match, parts)):
            files.append(InputFile(path.joinpath(*parts), (archive, entry)))
    # `zipfile` never gives more than the sizes that are declared here.
    data = [file for file in files if file.has_data_suffix]
    streamed = sum(file.size for file in data if file.path.suffix.lower() == ".xml")
    limits.check_unpacked(sum(file.size for file in data) - streamed, path.stat().st_size)
    limits.check_unpacked(streamed, path.stat().st_size, limits.MAX_XML_BYTES)
    return sorted(files, key=lambda file: (file.path.parent.parts, file.path.name))
