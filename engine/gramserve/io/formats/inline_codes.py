"""The text of a segment of TMX or XLIFF, without the codes that stand for its formatting."""

import re
from xml.etree.ElementTree import Element

from gramserve.io.formats.xml_units import local_name, one_line

_PLACEHOLDERS = {"ph", "ut", "x", "cp"}
_CODES = {*_PLACEHOLDERS, "bpt", "ept", "it", "bx", "ex", "sc", "ec"}
"""What is inside these is another format's markup, except for any `sub`."""
_BREAK = re.compile(r"(x-|xlf:)?(lb|pb|br|tab|linebreak)|<br\b.*|\\(line|tab|par|n)\b.*|\s+", re.I)
_NEW_SENTENCE, _DEEPEST = "\0", 100


def text_of(segment: Element) -> str:
    """Give a line for each sentence. A footnote or the like comes after the text that holds it."""
    if not len(segment):
        return one_line(segment.text or "")
    pieces, flows = list[str](), [segment]
    for flow in flows:
        _add_content(flow, pieces, flows)
        pieces.append(_NEW_SENTENCE)
    sentences = map(one_line, "".join(pieces).split(_NEW_SENTENCE))
    return "\n".join(filter(None, sentences))


def _add_content(element: Element, pieces: list[str], flows: list[Element], depth: int = 0) -> None:
    """Add the text inside an element to `pieces`, and any sub-flows in its codes to `flows`."""
    pieces.append(element.text or "")
    for child in element:
        name = child.tag if child.tag in _CODES else local_name(child)
        if name in _PLACEHOLDERS and _is_a_break(child):
            pieces.append(" ")
        elif name in _CODES:
            if len(child):
                flows += child.findall("{*}sub")
        elif depth == _DEEPEST:
            pieces += child.itertext()
        elif (kind := child.get("mtype")) != "x-sdl-deleted":
            _add_content(child, pieces, flows, depth + 1)
            pieces.append(_NEW_SENTENCE if kind == "seg" else "")
        pieces.append(child.tail or "")


def _is_a_break(code: Element) -> bool:
    """Whether a code stands for a line break, a tab or a control character."""
    signs = code.text, *map(code.get, ("type", "ctype", "subType", "equiv-text"))
    return "hex" in code.attrib or any(map(_BREAK.fullmatch, filter(None, signs)))
