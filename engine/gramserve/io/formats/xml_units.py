"""Reading the repeated elements of an XML file as a stream, and the text inside one.

The parser is expat. It opens nothing that a file names, and an entity may not refer to another.
"""

import codecs
import html.entities
import itertools
import re
from collections.abc import Collection, Iterator
from typing import TypeAlias
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser
from xml.parsers import expat
from xml.sax import saxutils

from gramserve.errors import InputError, input_error, quoted
from gramserve.io.files import MOST_HELD
from gramserve.io.sources import Source

XML_LANG = "{http://www.w3.org/XML/1998/namespace}lang"
Ancestors: TypeAlias = tuple[Element, ...]

_PIECE = 1 << 12
"""With more elements alive at a time, the garbage collector takes as long as the parser."""
_LONGEST_ENTITY, _DEEPEST = 200, 100
_PROLOG = rb"\s*(?:(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*(?:\[.*?\]\s*)?>)\s*)*+"
_ROOT = re.compile(_PROLOG + rb"<(?:[\w.-]+:)?([\w.-]+)", re.DOTALL)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_CONTROLS = bytes(set(range(0x20)) - set(b"\t\n\r"))
_AS_BLANKS = bytes.maketrans(_CONTROLS, b" " * len(_CONTROLS))
_CONTROL_REFERENCE = re.compile(rb"&#(?:x0*1?[0-9a-fA-F]|0*(?:[12]?[0-9]|3[01]));")
"""XML forbids most control characters, but translators' tools write them."""
_LONGEST_REFERENCE = 16


def root_of(source: Source) -> str | None:
    """Give the name of a file's first element, if it starts as XML does."""
    root = _ROOT.match(source.head)
    return root[1].decode() if root else None


def local_name(element: Element) -> str:
    """Give an element's name without its namespace."""
    return element.tag.rpartition("}")[2]


def elements(source: Source, names: Collection[str]) -> Iterator[tuple[Element, Ancestors]]:
    """Yield each outermost element that has one of some names, once it is whole, and forget it."""
    builder = TreeBuilder()
    document = builder.start("document", {})  # through which the growing tree can be seen
    parser = XMLParser(target=builder, encoding="utf-8")
    parser.entity.update(html.entities.entitydefs)  # for a file that leaves them to its DTD
    prolog, held = _Prolog(source.name), 0
    try:
        for piece in _pieces(source):
            prolog.check(piece)
            parser.feed(piece)
            held += len(piece)
            found = _take(document, (), names, is_whole=False)
            yield from found
            held = 0 if found else held
            if held > MOST_HELD:
                raise InputError(f"{source.name} has an element of over {MOST_HELD >> 20} MiB.")
        parser.close()
        yield from _take(document, (), names, is_whole=True)
    except ParseError as error:
        problem = f"this is not well-formed XML ({expat.ErrorString(error.code)})."
        remedy = "Mend or export it again. If it is not UTF-8, name its encoding with --encoding."
        raise input_error(source.name, error.position[0], f"{problem} {remedy}") from None
    except RecursionError:
        raise InputError(f"{source.name} has elements over {_DEEPEST} deep. Mend it.") from None


def _take(
    parent: Element, above: Ancestors, names: Collection[str], *, is_whole: bool
) -> list[tuple[Element, Ancestors]]:
    """Unless the parent `is_whole`, its last child may be unfinished, and is left in the tree."""
    if len(above) > _DEEPEST:
        raise RecursionError
    children = parent[:]
    unfinished = children.pop() if children and not is_whole else None
    del parent[: len(children)]
    found = []
    for child in children:
        if child.tag in names or local_name(child) in names:
            found.append((child, above))
        else:
            found += _take(child, (*above, child), names, is_whole=True)
    if unfinished is not None and local_name(unfinished) not in names:
        found += _take(unfinished, (*above, unfinished), names, is_whole=False)
    return found


def _pieces(source: Source) -> Iterator[bytes]:
    """Yield the file as UTF-8, with a blank for each control character."""
    if declared := _DECLARED.match(source.head):
        source.declare(declared[1].decode())
    chunks = source.chunks()
    start = next(chunks, b"").removeprefix(codecs.BOM_UTF8)
    if declaration := re.match(rb"\s+<\?xml\s.*?\?>", start, re.DOTALL):  # it must come first
        start = b"\n" * declaration[0].count(b"\n") + start[declaration.end() :]
    rest = b""
    for chunk in itertools.chain([start], chunks):
        data = (rest + chunk).translate(_AS_BLANKS)
        cut = data.rfind(b"&", max(len(data) - _LONGEST_REFERENCE, 0))
        data, rest = (data[:cut], data[cut:]) if cut >= 0 else (data, b"")
        data = _CONTROL_REFERENCE.sub(b" ", data)
        for first in range(0, len(data), _PIECE):
            yield data[first : first + _PIECE]
    yield rest


class _Prolog:
    """Reads ahead up to the first element, to refuse entities that could grow without bound."""

    def __init__(self, name: str) -> None:
        self._name, self._is_over = name, False
        self._parser = expat.ParserCreate("utf-8")
        self._parser.EntityDeclHandler = self._declared
        self._parser.StartElementHandler = self._started

    def check(self, piece: bytes) -> None:
        try:
            if not self._is_over:
                self._parser.Parse(piece)
        except expat.ExpatError:  # which the parser proper will meet too
            self._is_over = True

    def _started(self, *_: object) -> None:
        self._is_over = True

    def _declared(self, name: str, _is_parameter: object, value: str | None, *_: object) -> None:
        if value is not None and (len(value) > _LONGEST_ENTITY or re.search(r"[&%]\w", value)):
            raise input_error(
                self._name,
                self._parser.CurrentLineNumber,
                f"the entity {quoted(name)} is long or holds others, and could grow without bound. "
                "Write its text where it is used.",
            )


def one_line(text: str) -> str:
    """Undo the wrapping of lines."""
    return re.sub(r"[ \t\r]*\n[ \t\r\n]*", " ", text).strip() if "\n" in text else text.strip()


def unescaped(text: str) -> str:
    """Undo XML's own five entities, in text that may also have a bare `&`."""
    return saxutils.unescape(text, {"&quot;": '"', "&apos;": "'"}) if "&" in text else text
