"""TMX, in which translation memories are exchanged. A unit has a variant for each language."""

import functools
from collections.abc import Collection, Iterator
from typing import ClassVar

from gramserve.io.formats.inline_codes import text_of
from gramserve.io.formats.xml_units import XML_LANG, elements, local_name, root_of
from gramserve.io.records.translations import Translations, Unit, tidy
from gramserve.io.sources import Source


class TmxRecords(Translations):
    title, unit = "TMX", "unit"
    suffixes: ClassVar = {".tmx": title}
    text_of = staticmethod(text_of)

    @staticmethod
    def sniff(source: Source) -> bool:
        return root_of(source) == "tmx"

    def units(self) -> Iterator[Unit]:
        code_of, usual_source, number = functools.lru_cache(tidy), "", 0
        unit_tag = variant_tag = segment_tag = ""
        for element, _ in elements(self.source, ("header", "tu")):
            if element.tag != unit_tag:
                if local_name(element) == "header":
                    usual_source = element.get("srclang", "")
                    continue
                unit_tag = element.tag
                variant_tag, segment_tag = unit_tag + "v", unit_tag.removesuffix("tu") + "seg"
            number += 1
            sides = {}
            for variant in element.findall(variant_tag):
                language = variant.get(XML_LANG) or variant.get("lang")  # as TMX 1.1 has it
                segment = variant.find(segment_tag)
                if not language or segment is None:
                    raise self.error(number, "a <tuv> lacks its xml:lang or its <seg>. Mend it.")
                sides[code_of(language)] = segment
            source = code_of(element.get("srclang") or usual_source)
            if source not in sides:
                source = _as_written(source, sides)
            yield number, element.get("tuid", ""), source, sides, ""


def _as_written(source: str, sides: Collection[str]) -> str:
    """A header may say `en` where its variants say `en-US`."""
    alike = [
        code for code in sides if code.startswith(f"{source}-") or source.startswith(f"{code}-")
    ]
    return alike[0] if len(alike) == 1 else source


FORMAT = TmxRecords
