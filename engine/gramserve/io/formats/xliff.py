"""XLIFF 1 and 2, in which documents go to translators. A unit has a source and perhaps a target."""

from collections.abc import Iterator
from typing import ClassVar
from xml.etree.ElementTree import Element

from gramserve.io.formats.inline_codes import text_of
from gramserve.io.formats.xml_units import XML_LANG, elements, local_name, root_of
from gramserve.io.records.translations import FUZZY, SOURCE, TARGET, Translations, Unit, tidy
from gramserve.io.sources import Source

_UNTRANSLATED = ("new", "needs-translation")
"""The states of a target that is at most a copy of its source."""


class XliffRecords(Translations):
    """A unit's id is unique only in its `<file>`, so that one's name goes before it."""

    title, unit = "XLIFF", "unit"
    suffixes: ClassVar = {".xlf": title, ".xliff": title}

    @staticmethod
    def sniff(source: Source) -> bool:
        return root_of(source) == "xliff"

    def units(self) -> Iterator[Unit]:
        found = elements(self.source, ("trans-unit", "unit"))
        for number, (element, above) in enumerate(found, 1):
            if element.get("restype") == "x-gettext-domain-header":
                continue
            outer = {name: value for each in above for name, value in each.attrib.items()}
            file = next((each for each in above if local_name(each) == "file"), element)
            source = outer.get("source-language") or outer.get("srcLang")
            target = outer.get("target-language") or outer.get("trgLang")
            is_locked = element.get("translate", outer.get("translate")) == "no"
            own_id = element.get("id") and "/".join(
                filter(None, [file.get("original") or file.get("id"), element.get("id")])
            )
            segments = element.findall("{*}segment") or [element]
            for place, segment in enumerate(segments, 1):
                suffix = f"/{segment.get('id', place)}" if own_id and len(segments) > 1 else ""
                pair = self._pair(number, segment, source, target, is_locked)
                yield number, (own_id or "") + suffix, *pair

    def _pair(
        self, number: int, segment: Element, source: str | None, target: str | None, is_locked: bool
    ) -> tuple[str, dict[str, str], str]:
        """Give the last three parts of a `Unit`. `source` and `target` are the file's languages."""
        original, translated = segment.find("{*}source"), segment.find("{*}target")
        if original is None:
            raise self.error(number, "it has no <source>. Mend or remove it.")
        source = tidy(source or original.get(XML_LANG) or SOURCE)
        sides, state = {source: text_of(original)}, ""
        if translated is not None:
            target, state = target or translated.get(XML_LANG), translated.get("state", "")
        if target or translated is not None:
            code = tidy(target or TARGET)
            is_done = not is_locked and state not in _UNTRANSLATED
            text = text_of(translated) if is_done and translated is not None else ""
            sides[TARGET if code == source else code] = text
        return (
            source,
            sides,
            FUZZY if state.startswith("needs-") and state not in _UNTRANSLATED else "",
        )


FORMAT = XliffRecords
