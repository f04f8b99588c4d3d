"""Post-edit programs' messages with t5-small: each reference joins a memory after its turn.

It needs polib. Run it from the repository: python -m examples.post_edit FOLDER
"""

import argparse
import itertools
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import sacrebleu
import torch

from examples import catalogues
from examples.commands import build, print_table, served
from examples.translate import BEAMS, LANGUAGES, Translator, compared
from gramserve_client import Client
from gramserve_client.transformers import ShallowFusion

BASE_WEIGHTS, MEMORY_WEIGHTS, KS = (0.05, 0.1, 0.2), (0.1, 0.2, 0.3), (2, 6)


class Setting(NamedTuple):
    weight: float
    k: float | None = None
    """That of the memory, if there is one."""


class SideBySide:
    """Gives each copy of a sentence in a batch its own processor, to try several at once."""

    def __init__(self, processors: Sequence[ShallowFusion]) -> None:
        self._processors = processors

    def __call__(self, tokens: torch.Tensor, scores: torch.Tensor) -> torch.Tensor:
        parts = zip(self._processors, tokens.split(BEAMS), scores.split(BEAMS), strict=True)
        return torch.cat([processor(*rows) for processor, *rows in parts])


class Editor(NamedTuple):
    translator: Translator
    client: Client
    language: str

    def edit(
        self, messages: catalogues.Pairs, scored: set[str], settings: Sequence[Setting]
    ) -> list[list[str]]:
        """Go through one program, and give each scored message's reference and translations."""
        client, rows = self.client, []
        memories = {k: client.memory(f"program-k{k}", k=k) for _, k in settings if k}
        for memory in memories.values():
            memory.add([])
        models = (client.adapt(memories[k]) if k else client for _, k in settings)
        fusions = [
            ShallowFusion(model, self.translator.tokenizer, setting.weight)
            for model, setting in zip(models, settings, strict=True)
        ]
        for source, reference in messages:
            if source in scored:
                copies, each = [source] * len(settings), SideBySide(fusions)
                rows.append([reference, *self.translator.translate(copies, self.language, each)])
            for memory in memories.values():
                memory.add([reference])
        for memory in memories.values():
            memory.delete()
        return rows

    def edit_all(
        self, programs: dict[str, catalogues.Pairs], scored: set[str], settings: Sequence[Setting]
    ) -> dict[str, list[list[str]]]:
        """Each program starts with an empty memory."""
        edited = {}
        for name, messages in programs.items():
            if rows := self.edit(messages, scored, settings):
                edited[name] = rows
                print(f"Translated {len(rows)} messages of {name}.", flush=True)
        return edited


def chrf_of(rows: list[list[str]]) -> list[float]:
    references, *systems = zip(*rows, strict=True)
    return [sacrebleu.corpus_chrf(texts, [references]).score for texts in systems]


def experiment(translator: Translator, folder: Path, language: str) -> None:
    parts = catalogues.split(folder, language, {"tuning": sys.maxsize, "test": sys.maxsize})
    translator.tokenizer.save_pretrained(folder / "tokenizer")
    training = (target for _, target in parts["training"])
    model = build(training, folder / f"{language}.gslm", "--tokenizer", folder / "tokenizer")
    for left_over in folder.glob("memories.db*"):
        left_over.unlink()
    with served(model, "--memories", folder / "memories.db") as url, Client(url) as client:

        def edited(part: str, settings: Sequence[Setting]) -> dict[str, list[list[str]]]:
            programs = catalogues.by_program(folder / "packages" / part, language)
            scored = {source for source, _ in parts[part]}
            return Editor(translator, client, language).edit_all(programs, scored, settings)

        bases = [Setting(weight) for weight in BASE_WEIGHTS]
        adapted = list(itertools.starmap(Setting, itertools.product(MEMORY_WEIGHTS, KS)))
        tuning = list(itertools.chain(*edited("tuning", bases + adapted).values()))
        tuned = dict(zip(bases + adapted, chrf_of(tuning), strict=True))
        print("chrF in tuning:", {tuple(each): round(chrf, 2) for each, chrf in tuned.items()})
        base, best = max(bases, key=tuned.get), max(adapted, key=tuned.get)
        tests = edited("test", [Setting(0), base, best])
    names = "t5-small alone", f"The base, weight {base.weight:g}"
    names += (f"With the memory, weight {best.weight:g} and K {best.k:g}",)
    rows = ([name, len(own), *(f"{x:.1f}" for x in chrf_of(own))] for name, own in tests.items())
    print_table([LANGUAGES[language], "Messages", *names], rows)
    references, *systems = zip(*itertools.chain(*tests.values()), strict=True)
    base_first = {names[i]: list(systems[i]) for i in (1, 0, 2)}
    print_table(["All programs", "chrF", "p", "BLEU", "p"], compared(base_first, references))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="Where to keep the packages and the models.")
    parser.add_argument("--languages", nargs="+", choices=LANGUAGES, default=list(LANGUAGES))
    given, translator = parser.parse_args(), Translator()
    for language in given.languages:
        experiment(translator, given.folder, language)


if __name__ == "__main__":
    main()
