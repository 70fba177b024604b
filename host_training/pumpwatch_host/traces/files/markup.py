"""The elements of an XML file, read piece by piece. Entities are refused, and nothing is fetched."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple, NoReturn
from xml.parsers import expat

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.files import limits

_START = re.compile(rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*<[?!A-Za-z][^,;\t\n>]*[\s>]")
# No reader needs the declarations, and some versions of iOS write them wrongly.
_DECLARATIONS = re.compile(rb"<!DOCTYPE\s+\w+\s*\[.*?\]>", re.DOTALL)
_LONGEST_ELEMENT_BYTES = 16 * 2**20


class Element(NamedTuple):
    line: int
    parent: str
    name: str
    attributes: dict[str, str]


def is_xml(start: bytes) -> bool:
    return bool(_START.match(start[:4096].replace(b"\0", b"")))


def xml_elements(chunks: Iterable[bytes]) -> Iterator[Element]:
    """Yield each element as it opens, the root first."""
    parser = expat.ParserCreate()
    found: list[Element] = []
    parents = [""]

    def opened(name: str, attributes: dict[str, str]) -> None:
        if len(parents) > limits.MAX_NESTING:
            raise PumpwatchError(
                f"its XML nests deeper than the limit of {limits.MAX_NESTING} levels. "
                "Give the export as it came."
            )
        found.append(Element(parser.CurrentLineNumber, parents[-1], name, attributes))
        parents.append(name)

    parser.StartElementHandler = opened
    parser.EndElementHandler = lambda _: parents.pop()
    parser.EntityDeclHandler = parser.SkippedEntityHandler = _refuse_entities
    size = size_at_last_element = 0
    try:
        for chunk in chunks:
            parser.Parse(chunk if size else _without_declarations(chunk))
            size += len(chunk)
            limits.check_bytes(size, limits.MAX_XML_BYTES)
            size_at_last_element = size if found else size_at_last_element
            if size - size_at_last_element > _LONGEST_ELEMENT_BYTES:
                raise PumpwatchError("its XML has an endless element. Give the export as it came.")
            yield from found
            found.clear()
        parser.Parse(b"", True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        yield from found  # A file whose root is unknown is passed over, whatever follows.
        raise PumpwatchError(
            f"its XML is damaged or cut off at line {parser.ErrorLineNumber}. Export it again."
        ) from error
    yield from found


def _without_declarations(start: bytes) -> bytes:
    found = _DECLARATIONS.match(start, max(start.find(b"<!DOCTYPE"), 0))
    if not found:
        return start.lstrip()
    if b"<!ENTITY" in found[0]:
        _refuse_entities()
    return start[: found.start()].lstrip() + b"\n" * found[0].count(b"\n") + start[found.end() :]


def _refuse_entities(*_: object) -> NoReturn:
    raise PumpwatchError("it uses XML entities, which no export does. Give the export as it came.")
