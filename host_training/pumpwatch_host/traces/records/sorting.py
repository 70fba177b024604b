"""Sorts the files that a user names into records, one a person."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.files.inputs import JSON_SUFFIXES, InputFile, files_within
from pumpwatch_host.traces.formats.format import NIGHTSCOUT, TABLE, TIDEPOOL, TRACE, Source
from pumpwatch_host.traces.notes import FileError, Notes, Unrecognised
from pumpwatch_host.traces.options import ReadOptions, check_named_files
from pumpwatch_host.traces.records.opening import open_source

_NO_DATA = re.compile(r"(readme|licen[cs]e|copying|manifest)\b", re.IGNORECASE)
_MOST_NAMES = 12
_CONVERTED = "they are traces beside an export, and may have been made from it"


@dataclass
class Record:
    path: Path
    """Its only file, or the folder or archive of its files."""
    sources: list[Source]


def one_record(paths: Sequence[Path], options: ReadOptions, notes: Notes) -> Record:
    """Open all of `paths` as one person's, and refuse what is plainly several people's."""
    sources: list[Source] = []
    with ExitStack() as closing:
        for path, files in _list_files(paths, options, closing):
            own = (
                list(_open_all(path, files, options, notes))
                if files
                else [open_source(InputFile(path), options)]
            )
            if any(map(_is_download, own)):
                _name_unread([source.path for source in own if source.kind == TRACE], path, _CONVERTED, notes)
                own = [source for source in own if source.kind != TRACE]
            if _holds_several_records(own):
                raise PumpwatchError(
                    f"{path} holds several records, and one is needed. Name one person's files or folders."
                )
            sources += own
    if len(people := sorted({source.person for source in sources} - {""})) > 1:
        raise PumpwatchError(
            f"these files hold several records, of {people[0]} and {people[1]}. Name one person's."
        )
    return Record(paths[0], sources)


def many_records(paths: Sequence[Path], options: ReadOptions, notes: Notes) -> Iterator[Record]:
    """Yield each record as soon as it is complete. The parts of an export that are named singly come last."""
    loose: list[Source] = []
    with ExitStack() as closing:
        for path, files in _list_files(paths, options, closing):
            if files is not None:
                yield from _sort_into_records(path, _open_all(path, files, options, notes), notes)
                continue
            source = open_source(InputFile(path), options)
            if source.is_part and source.kind != TIDEPOOL:
                loose.append(source)
            else:
                yield Record(path, [source])
    site = [source for source in loose if source.kind == NIGHTSCOUT]
    others = (source for source in loose if source.kind != NIGHTSCOUT)
    for record in _sort_into_records(None, others, notes):
        yield Record(record.sources[0].path, record.sources) if len(record.sources) == 1 else record
    if site:
        yield Record(site[0].path if len(site) == 1 else site[0].path.parent, site)


def _list_files(
    paths: Sequence[Path], options: ReadOptions, closing: ExitStack
) -> list[tuple[Path, list[InputFile] | None]]:
    listed = [(path, files_within(path, closing)) for path in paths]
    check_named_files([file.path for path, files in listed for file in files or [InputFile(path)]], options)
    return listed


def _open_all(root: Path, files: list[InputFile], options: ReadOptions, notes: Notes) -> Iterator[Source]:
    """Open the files of a folder or archive, each folder's JSON first, and name those that hold no record."""
    unread, found, first_refusal = [], False, ""
    for file in sorted(
        files, key=lambda f: (f.path.parent.parts, not f.path.name.lower().endswith(JSON_SUFFIXES))
    ):
        try:
            source = open_source(file, options) if file.has_data_suffix else None
        except FileError as error:
            is_prose = _NO_DATA.match(file.path.name) or file.path.suffix.lower() == ".txt"
            if not isinstance(error.__cause__, Unrecognised) and not is_prose:
                raise
            source = None
            first_refusal = first_refusal or ("" if _NO_DATA.match(file.path.name) else f" {error}")
        if source:
            found = True
            yield source
        elif _NO_DATA.match(file.path.name):
            notes.drop(1, f"the file {file.path.name}")
        else:
            unread.append(file.path)
    if not found:
        what = "folder" if root.is_dir() else "zip archive"
        raise PumpwatchError(f"{root}: the {what} holds no record that pumpwatch knows.{first_refusal}")
    _name_unread(unread, root, "pumpwatch knows no record in them", notes)


def _name_unread(paths: Sequence[Path], root: Path | None, reason: str, notes: Notes) -> None:
    by_folder = defaultdict(list)
    for path in paths:
        relative = path.relative_to(root) if root else path
        by_folder[relative.parent, path.suffix].append(relative)
    names = [
        repr(name)
        for (folder, suffix), own in by_folder.items()
        for name in (
            map(str, own) if len(own) <= _MOST_NAMES or suffix == ".csv" else [f"{folder}/*{suffix}"]
        )
    ]
    if names:
        notes.warn(f"These files were not read, as {reason}: {', '.join(names)}.")


def _is_download(source: Source) -> bool:
    return source.is_part and source.has_readings and not source.person


def _holds_several_records(sources: Sequence[Source]) -> bool:
    places = defaultdict(set)
    for source in sources:
        if source.has_readings and source.kind in (TRACE, TABLE):
            places[TABLE].add((source.path, ""))
        elif source.has_readings:
            places[source.kind].add(
                (Path(source.person) if source.person else source.path.parent, source.owner)
            )
    return (
        any(len(own) > 1 for own in places.values()) or len({source.person for source in sources} - {""}) > 1
    )


def _sort_into_records(root: Path | None, sources: Iterator[Source], notes: Notes) -> Iterator[Record]:
    """Files with readings begin records, and files of doses alone join the record that they lie with."""
    exports: dict[tuple[Path | str, str], Record] = {}
    # A file that is alone in its folder waits, since files of doses may follow. None: it was not alone.
    singles: dict[Path, Record | None] = {}
    logs, converted, seen = [], [], set()
    for source in sources:
        folder = source.path.parent
        if not source.has_readings and source.kind != TRACE:
            logs.append(source)
        elif source.is_part:
            key = (source.person or folder, source.owner)
            exports.setdefault(key, Record(folder, [])).sources.append(source)
        elif source.kind == TRACE and any(place == folder for place, _ in exports):
            converted.append(source.path)
        elif (source.kind, source.person) in seen:
            _name_unread([source.path], root, f"{source.person} was read already", notes)
        elif folder in singles or source.kind == TRACE or source.person:
            seen |= {(source.kind, source.person)} if source.person else set()
            yield from filter(None, [singles.get(folder), Record(source.path, [source])])
            singles[folder] = None
        else:
            singles[folder] = Record(source.path, [source])

    places = [(record.path, record) for record in exports.values()] + list(singles.items())
    if logs and not places:
        yield Record(logs[0].path if len(logs) == 1 else root or logs[0].path.parent, logs)
        return
    homeless = []
    for source in logs:
        if record := _record_of(source, places, logs):
            record.sources.append(source)
        elif source.tables or source.profiles:
            homeless.append(source.path)
    _name_unread(converted, root, _CONVERTED, notes)
    _name_unread(homeless, root, "they hold no readings, and it is not clear whose they are", notes)
    yield from filter(None, [*singles.values(), *exports.values()])


def _record_of(
    log: Source, places: Sequence[tuple[Path, Record | None]], logs: Sequence[Source]
) -> Record | None:
    if log.person:
        return next(
            (record for _, record in places if record and record.sources[0].person == log.person), None
        )

    def may_own(record: Record | None) -> bool:
        first = record.sources[0] if record else log
        return first.kind != log.kind or first.owner == log.owner

    places = [(folder.absolute(), record) for folder, record in places if may_own(record)]
    for parent in log.path.absolute().parents:
        if here := [record for folder, record in places if folder == parent]:
            own = [
                record for record in here if record and record.sources[0].kind == log.kind != TABLE
            ] or here
            return own[0] if len(own) == 1 else None
    # Readings and doses may lie in folders side by side, but then the readings have no doses of their own.
    if len(places) == 1 and not any(places[0][0] in other.path.absolute().parents for other in logs):
        return places[0][1]
    return None
