"""The test sets of WMT, NIST and IWSLT: SGML with a `<seg>` for each sentence, and WMT's XML.

The SGML is not XML, as it leaves `&` and `<` as they are. So it is read by its few tags.
"""

import re
from collections.abc import Iterator
from typing import ClassVar

from gramserve.io.formats.inline_codes import text_of
from gramserve.io.formats.xml_units import elements, one_line, root_of, unescaped
from gramserve.io.lines import MAX_LINE
from gramserve.io.records.translations import SOURCE, TARGET, Translations, Unit, tidy
from gramserve.io.sources import Source

_ROOTS = ("srcset", "refset", "tstset", "mteval")
_TAG = re.compile(r"<(/?(?:srcset|refset|tstset|doc|seg))((?:\s[^<>]*)?)>", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*["']?((?<=")[^"]*|(?<=')[^']*|[^\s"']+)""")


class SgmlRecords(Translations):
    title = "a test set of WMT"
    suffixes: ClassVar = {".sgm": title}

    @staticmethod
    def sniff(source: Source) -> bool:
        root = (root_of(source) or "").lower()
        has_segments = root in ("dataset", "doc") and re.search(rb"(?i)<seg[\s>]", source.head)
        return root in _ROOTS or bool(has_segments)

    def units(self) -> Iterator[Unit]:
        if root_of(self.source) == "dataset":
            self.unit = "document"
            return self._of_xml()
        return self._of_sgml()

    def _of_xml(self) -> Iterator[Unit]:
        """Each reference is a unit, and a system's output is none."""
        for number, (document, _) in enumerate(elements(self.source, ("doc",)), 1):
            original = document.find("src")
            if original is None:
                raise self.error(number, "it has no <src>. Mend or remove it.")
            source = tidy(original.get("lang", SOURCE))
            sentences = {each.get("id"): text_of(each) for each in original.iter("seg")}
            references = document.findall("ref")
            for place, side in enumerate(references or [original]):
                language = tidy(side.get("lang", TARGET)) if references else source
                suffix = f"/{side.get('translator', place + 1)}" if place else ""
                for each in side.iter("seg"):
                    own_source = "" if place else sentences.get(each.get("id"), "")
                    sides = {source: own_source, language: text_of(each)}
                    own_id = f"{document.get('id', number)}/{each.get('id')}{suffix}"
                    yield number, own_id, source, sides, ""

    def _of_sgml(self) -> Iterator[Unit]:
        language, source, document = TARGET, SOURCE, ""
        start, own_id, pieces, size = 0, "", list[str](), 0
        for number, line in self.lines():
            before, *parts = _TAG.split(line)
            pieces += [before] if start else []
            for name, written, after in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
                name = name.lower()
                if bool(start) != (name == "/seg"):
                    raise self.error(start or number, "a <seg> has no start or no end. Mend it.")
                given = {key.lower(): value for key, value in _ATTRIBUTE.findall(written)}
                if name == "/seg":
                    yield (
                        start,
                        own_id,
                        source,
                        {language: unescaped(one_line("\n".join(pieces)))},
                        "",
                    )
                    start = 0
                elif name == "seg":
                    own_id = f"{document}/{given['id']}" if document and "id" in given else ""
                    start, pieces, size = number, [after], 0
                elif name == "doc":
                    document = "/".join(filter(None, map(given.get, ("sysid", "docid"))))
                elif name in _ROOTS:
                    source = tidy(given.get("srclang", SOURCE))
                    language = source if name == "srcset" else tidy(given.get("trglang", TARGET))
            size += len(line) if start else 0
            if size > MAX_LINE:
                break
        if start:
            raise self.error(start, "a <seg> has no end. Mend it.")


FORMAT = SgmlRecords
