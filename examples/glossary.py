"""Translate program messages into German with t5-small, with and without a glossary's boosts.

It needs polib. Run it from the repository: python -m examples.glossary FOLDER
"""

import argparse
import itertools
import re
from collections import Counter
from pathlib import Path

import sacrebleu

from examples import catalogues
from examples.commands import print_table
from examples.translate import BATCH, Translator, compared
from gramserve_client.transformers import ShallowFusion

SIZES = {"tuning": 250, "test": 600}
WEIGHTS = (0, 0.5, 1, 2)
_LEAST_COUNT, _LEAST_DICE = 8, 0.5
_NOUN = re.compile(r"(?<=\w )[A-ZÄÖÜ][a-zäöüß]{3,}\b")


def english_words(text: str) -> set[str]:
    return set(re.findall(r"[a-z]{4,}", text.lower()))


def make_glossary(pairs: catalogues.Pairs) -> dict[str, str]:
    """Pair each English word with a German noun that mostly comes with it, by Dice's measure."""
    english, german, together = Counter(), Counter(), Counter()
    for source, target in pairs:
        words, nouns = english_words(source), set(_NOUN.findall(target))
        english.update(words)
        german.update(nouns)
        together.update(itertools.product(words, nouns))
    dice = {
        (word, noun): 2 * count / (english[word] + german[noun])
        for (word, noun), count in sorted(together.items())
        if count >= _LEAST_COUNT
    }
    return {
        word: noun for word, noun in sorted(dice, key=dice.get) if dice[word, noun] >= _LEAST_DICE
    }


def translate(
    translator: Translator, sources: list[str], terms: list[list[str]], weight: float
) -> list[str]:
    """Each sentence of a batch has its own terms. The sentences must be in order of length."""
    fusion, found = ShallowFusion(None, translator.tokenizer, boost_weight=weight), []
    for start in range(0, len(sources), BATCH):
        fusion.boost = terms[start : start + BATCH]
        found += translator.translate(sources[start : start + BATCH], "de", fusion)
    return found


def with_terms(pairs: catalogues.Pairs, glossary: dict[str, str]) -> tuple[list, list, list]:
    """Give the sources that have a word of the glossary, their terms, and their references."""
    rows = [
        (
            source,
            sorted({glossary[each] for each in english_words(source) & glossary.keys()}),
            target,
        )
        for source, target in sorted(pairs, key=lambda pair: len(pair[0]))
    ]
    sources, terms, references = zip(*(row for row in rows if row[1]), strict=True)
    return list(sources), list(terms), list(references)


def share_present(terms: list[list[str]], texts: list[str]) -> str:
    pairs = zip(terms, texts, strict=True)
    found = [term in re.findall(r"\w+", text) for own, text in pairs for term in own]
    return f"{sum(found) / len(found):.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="Where to keep the packages.")
    parts = catalogues.split(parser.parse_args().folder, "de", SIZES)
    translator, glossary = Translator(), make_glossary(parts["training"])
    sources, terms, references = with_terms(parts["tuning"], glossary)
    chrf = {}
    for weight in WEIGHTS:
        texts = translate(translator, sources, terms, weight)
        chrf[weight] = sacrebleu.corpus_chrf(texts, [references]).score
        print(
            f"Tuning at {weight}: chrF {chrf[weight]:.1f}, {share_present(terms, texts)} of terms."
        )
    chosen = max(WEIGHTS[1:], key=chrf.get)
    sources, terms, references = with_terms(parts["test"], glossary)
    print(f"{len(glossary)} entries. {len(sources)} sentences need {sum(map(len, terms))} terms.")
    systems = {
        "t5-small alone": translate(translator, sources, terms, 0),
        f"With the glossary, `boost_weight` {chosen:g}": translate(
            translator, sources, terms, chosen
        ),
    }
    rows = [
        [name, share_present(terms, systems[name]), *scores]
        for name, *scores in compared(systems, references)
    ]
    rows.append(["The references", share_present(terms, references), *[""] * 4])
    print_table(["System", "Terms that appear", "chrF", "p", "BLEU", "p"], rows)


if __name__ == "__main__":
    main()
