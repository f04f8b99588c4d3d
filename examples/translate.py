"""Translate program messages with t5-small, with and without a served n-gram model of the domain.

It needs polib. Run it from the repository: python -m examples.translate FOLDER
"""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import sacrebleu
from sacrebleu.significance import PairedTest
from transformers import AutoModelForSeq2SeqLM, AutoTokenizer

from examples import catalogues
from examples.commands import build, gramserve, print_table, served
from gramserve_client import Client
from gramserve_client.transformers import ShallowFusion, tune_weight

DECODER = "google-t5/t5-small"
LANGUAGES = {"de": "German", "fr": "French"}
BEAMS, BATCH, MOST_TOKENS = 4, 16, 64
RESCORING_WEIGHTS = (0, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.8)
NBest = list[tuple[str, float, int]]
"""Each hypothesis of a sentence, best first, with its mean log probability and its length."""


class Translator:
    def __init__(self) -> None:
        self.tokenizer = AutoTokenizer.from_pretrained(DECODER)
        self.model = AutoModelForSeq2SeqLM.from_pretrained(DECODER)

    def n_best(self, sources: Sequence[str], language: str, *processors: object) -> list[NBest]:
        """Sentences of like length share a batch."""
        order, found = sorted(range(len(sources)), key=lambda i: len(sources[i])), {}
        for start in range(0, len(order), BATCH):
            chosen = order[start : start + BATCH]
            prompts = [f"translate English to {LANGUAGES[language]}: {sources[i]}" for i in chosen]
            output = self.model.generate(
                **self.tokenizer(prompts, return_tensors="pt", padding=True),
                logits_processor=list(processors),
                num_beams=BEAMS,
                num_return_sequences=BEAMS,
                max_new_tokens=MOST_TOKENS,
                return_dict_in_generate=True,
                output_scores=True,
            )
            texts = self.tokenizer.batch_decode(output.sequences, skip_special_tokens=True)
            lengths = (output.beam_indices >= 0).sum(1).tolist()
            rows = list(zip(texts, output.sequences_scores.tolist(), lengths, strict=True))
            found |= {i: rows[n * BEAMS : (n + 1) * BEAMS] for n, i in enumerate(chosen)}
        return [found[i] for i in range(len(sources))]

    def translate(self, sources: Sequence[str], language: str, *processors: object) -> list[str]:
        return [best[0] for best, *_ in self.n_best(sources, language, *processors)]


def rescored(url: str, path: Path, lists: list[NBest], weight: float, summed: bool) -> list[str]:
    """The decoder's total is its mean log probability, or with `summed` their sum."""
    lines = (
        f"{number} ||| {text} ||| T5= {score} ||| {score * length if summed else score}\n"
        for number, hypotheses in enumerate(lists)
        for text, score, length in hypotheses
    )
    path.write_text("".join(lines), encoding="utf-8")
    return gramserve("rescore", url, path, "--weight", weight, "--best")


def experiment(translator: Translator, folder: Path, language: str, sizes: dict[str, int]) -> list:
    parts = catalogues.split(folder, language, sizes)
    tuning_sources, tuning_references = zip(*parts["tuning"], strict=True)
    sources, references = zip(*parts["test"], strict=True)
    translator.tokenizer.save_pretrained(folder / "tokenizer")
    training = [target for _, target in parts["training"]]
    models = {
        unit: build(training, folder / f"{language}{suffix}.gslm", "--tokenizer", tokenizer)
        for unit, suffix, tokenizer in (
            ("pieces", "", folder / "tokenizer"),
            ("words", "-words", "basic"),
        )
    }
    print(f"{len(tuning_sources)} sentences to tune on, and {len(sources)} to test.", flush=True)
    with served(models["pieces"]) as url:
        rescore = partial(rescored, url, folder / "nbest.txt")
        tuning_lists = translator.n_best(tuning_sources, language)
        setting = max(
            ((weight, summed) for weight in RESCORING_WEIGHTS for summed in (False, True)),
            key=lambda each: (
                sacrebleu.corpus_chrf(rescore(tuning_lists, *each), [tuning_references]).score
            ),
        )
        lists = translator.n_best(sources, language)
        systems = {
            "t5-small alone": [best[0] for best, *_ in lists],
            f"`rescore --weight {setting[0]:g}`": rescore(lists, *setting),
        }
    for unit, path in models.items():
        with served(path) as url, Client(url) as client:
            fusion = ShallowFusion(client, translator.tokenizer)
            decode = partial(translator.translate, tuning_sources, language, fusion)
            scores = tune_weight(fusion, decode, tuning_references)
            print("chrF by weight:", {weight: round(chrf, 2) for weight, chrf in scores.items()})
            name = f"A model of {unit}, weight {fusion.weight:g}"
            systems[name] = translator.translate(sources, language, fusion)
    return [[LANGUAGES[language], len(sources), *row] for row in compared(systems, references)]


def compared(systems: dict[str, list[str]], references: Sequence[str]) -> list[list[str]]:
    """Give chrF and BLEU, each with the p-value of a paired bootstrap against the first system."""
    metrics = {"chrF": sacrebleu.CHRF(), "BLEU": sacrebleu.BLEU()}
    _, results = PairedTest(list(systems.items()), metrics, [references], test_type="bs")()
    rows = [[name] for name in results.pop("System")]
    for column in results.values():
        for row, result in zip(rows, column, strict=True):
            row += [
                f"{result.score:.1f}",
                "" if result.p_value is None else f"{result.p_value:.3f}",
            ]
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="Where to keep the packages and the models.")
    parser.add_argument("--languages", nargs="+", choices=LANGUAGES, default=list(LANGUAGES))
    parser.add_argument("--tuning", type=int, default=250, help="The most sentences to tune on.")
    parser.add_argument("--test", type=int, default=600, help="The most sentences to test.")
    given = parser.parse_args()
    translator, sizes = Translator(), {"tuning": given.tuning, "test": given.test}
    rows = [
        row
        for language in given.languages
        for row in experiment(translator, given.folder, language, sizes)
    ]
    print_table(["Into", "Sentences", "System", "chrF", "p", "BLEU", "p"], rows)


if __name__ == "__main__":
    main()
