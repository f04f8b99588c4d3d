"""What shallow fusion over loopback adds to the time of decoding, and the bytes of a step.

It takes the packages of `examples.translate`, and downloads t5-small and XLM-R's tokenizer.
"""

import random
import statistics
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polib
import torch
from transformers import AutoTokenizer

import gramserve
from bench import harness
from bench.harness import GRAMSERVE, scratch, sized
from examples import catalogues
from examples.translate import BEAMS, DECODER, Translator
from gramserve_client import Client
from gramserve_client.transformers import ShallowFusion

LARGE_TOKENIZER = sized("FacebookAI/xlm-roberta-base", DECODER)
FORMS = {"The default": {}, "`candidates=8`": {"candidates": 8}, "Exact": {"candidates": None}}
WORDS, PHRASES = "A model of words", (10, 10_000)
SENTENCES, SENTENCES_ALONE, BATCH = sized((96, 32, 16), (2, 1, 2))
"""How many are translated in batches, how many one at a time, and the size of a batch."""


class Meter:
    """Times a processor, and counts the requests and the bytes of their bodies."""

    def __init__(self, url: str, tokenizer: Any, model: str = "pieces", **options: Any) -> None:
        client = Client(url, model=model)
        self._send, client._http.send = client._http.send, self._counted
        self.reset()
        self._fusion = ShallowFusion(client, tokenizer, **options)
        self.reset()

    def reset(self) -> None:
        self.seconds, self.steps, self.requests, self.bytes = 0.0, 0, 0, 0

    def _counted(self, request: Any) -> Any:
        response = self._send(request)
        self.requests += 1
        self.bytes += len(request.content or b"") + len(response.content)
        return response

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> torch.Tensor:
        start = time.perf_counter()
        fused = self._fusion(input_ids, scores)
        self.seconds += time.perf_counter() - start
        self.steps += 1
        return fused

    def per_step(self) -> list[str]:
        return [
            f"{1000 * self.seconds / self.steps:.2f}",
            f"{self.requests / self.steps:.3f}",
            f"{self.bytes / self.steps / 1000:,.0f}",
        ]


def model_of(tokenizer: Any, name: str, lines: list[str]) -> Any:
    tokenizer.save_pretrained(folder := scratch(f"{name}-tokenizer"))
    (text := scratch(f"{name}.txt")).write_text("\n".join(lines))
    build = partial(gramserve.build, text, format="text", tokenizer=folder)
    return harness.once(f"{name}.gslm", build)


def phrases_of(lines: list[str], many: int) -> list[str]:
    """Runs of one to three words of the domain's own text, so that matches are often under way."""
    runs = {
        " ".join(words[start : start + length])
        for words in map(str.split, lines)
        for start in range(len(words))
        for length in (1, 2, 3)
    }
    runs = sorted(each for each in runs if each.replace(" ", "").isalpha())
    return random.Random(0).sample(runs, min(many, len(runs)))


def with_t5(translator: Translator, url: str, sources: list[str], batch: int) -> list[list[str]]:
    """Each batch is decoded in every way in turn, so that all meet the same machine."""
    meters = {name: Meter(url, translator.tokenizer, **form) for name, form in FORMS.items()}
    meters[WORDS] = Meter(url, translator.tokenizer, "words")
    fused, steps_alone, same = {name: [] for name in meters}, [], dict.fromkeys(meters, 0)
    for start in range(0, len(sources), batch):
        steps, texts, seconds = {}, {}, {}
        for name, meter in {"alone": None, **meters}.items():
            count = []
            processors = [lambda _, scores, count=count: count.append(1) or scores, meter]
            begun = time.perf_counter()
            texts[name] = translator.translate(
                sources[start : start + batch], "de", *filter(None, processors)
            )
            seconds[name], steps[name] = time.perf_counter() - begun, len(count)
        steps_alone.append(seconds["alone"] / steps["alone"])
        for name in meters:
            fused[name].append(seconds[name] / steps[name])
            same[name] += sum(map(str.__eq__, texts[name], texts["Exact"]))
    return [
        [
            f"{batch} x {BEAMS}",
            name,
            f"{1000 * statistics.median(steps_alone):.1f}",
            harness.speedup(np.array(fused[name]), over=np.array(steps_alone), quartiles=True),
            *meter.per_step(),
            "" if name == WORDS else f"{same[name]} of {len(sources)}",
        ]
        for name, meter in meters.items()
    ]


def with_large_vocabulary(translator: Translator, url: str, tokenizer: Any, pairs: Any) -> list:
    """Replay t5-small's scores on that vocabulary, along the reference translations."""
    recorded = []
    sources, targets = zip(*pairs, strict=True)
    translator.translate(sources, "de", lambda _, scores: recorded.append(scores.clone()) or scores)
    own, theirs = translator.tokenizer.get_vocab(), tokenizer.get_vocab()
    shared = torch.tensor([(own[piece], theirs[piece]) for piece in own.keys() & theirs.keys()])
    tokens = tokenizer(list(targets), padding=True, return_tensors="pt")["input_ids"]
    tokens, rows = tokens.repeat_interleave(BEAMS, 0), []
    for name, form in FORMS.items():
        meter = Meter(url, tokenizer, **form)
        for step, scores in enumerate(recorded[:12], 1):
            # A token that t5-small lacks gets the score of one that it has, so that all compete.
            wide = scores[:, torch.arange(len(tokenizer)) % scores.shape[1]] - 2
            wide[:, shared[:, 1]] = scores[:, shared[:, 0]]
            meter(tokens[:, :step], wide)
        rows.append([f"{len(pairs)} x {BEAMS}", name, *meter.per_step()])
    return rows


def with_boosts(translator: Translator, lines: list[str], sources: list[str]) -> None:
    """Replay t5-small's own steps to two processors by turns, which are new in each round."""
    rows, ready = [], {}

    def replay(steps: list[Any]) -> list[float]:
        fusions, seconds = [], [0.0] * len(lists)
        for phrases in lists:
            start = time.perf_counter()
            fusions.append(ShallowFusion(None, translator.tokenizer, boost=phrases))
            ready.setdefault(len(phrases), []).append(time.perf_counter() - start)
        for number, step in enumerate(steps):
            for which in (number % 2, 1 - number % 2):  # the second finds the scores in the cache
                seconds[which] += harness.timed(partial(fusions[which], *step))()
        return [1000 * each / len(steps) for each in seconds]

    unknown, cut = translator.tokenizer.unk_token_id, translator.tokenizer.encode
    writable = [line for line in lines if len(line) < 500 and unknown not in cut(line)]
    lists = [phrases_of(writable, many) for many in PHRASES]
    for batch, some in ((1, sources[:SENTENCES_ALONE]), (BATCH, sources[:SENTENCES_ALONE])):
        steps = []

        def record(tokens: Any, scores: Any, steps: list[Any] = steps) -> Any:
            steps.append((tokens.clone(), scores.clone()))
            return scores

        for start in range(0, len(some), batch):
            translator.translate(some[start : start + batch], "de", record)
        rounds = np.array([replay(steps) for _ in harness.each_round(9)]).T
        by_size = dict(zip(map(len, lists), rounds, strict=True))
        for many, cells in harness.against_first(by_size).items():
            rows.append(
                [f"{batch} x {BEAMS}", f"{many:,}", f"{np.median(ready[many]):.2f}", *cells]
            )
    header = ["Sentences x beams", "Phrases", "Ready in s", "A step, ms", "x the speed of 10"]
    harness.table("A step with boosts", header, rows)


def write_stand_in_catalogues(folder: Path) -> None:
    """Put phrases of the corpus where `catalogues.split` looks, so that it downloads nothing."""
    phrases = [" ".join(line.split()[:4]) for line in harness.lines("small")]
    for number, part in enumerate(catalogues.PACKAGES):
        own = set(phrases[number :: len(catalogues.PACKAGES)])
        catalogue = polib.MOFile()
        catalogue.extend(polib.MOEntry(msgid=each, msgstr=f"{each} .") for each in own)
        place = folder / "packages" / part / "de" / "LC_MESSAGES"
        place.mkdir(parents=True)
        catalogue.save(str(place / "corpus.mo"))


def main() -> None:
    folder = scratch("catalogues")
    if harness.SMALLEST:
        write_stand_in_catalogues(folder)
    parts = catalogues.split(folder, "de", {"test": SENTENCES})
    translator, lines = Translator(), [target for _, target in parts["training"]]
    sources, per_step = [source for source, _ in parts["test"]], ["Fusion, ms", "Requests", "kB"]
    pieces = model_of(translator.tokenizer, "t5", lines)
    words = harness.model(scratch("t5.txt"), format="text", tokenizer="basic")
    with harness.serving(*GRAMSERVE, "serve", f"pieces={pieces}", f"words={words}") as (url, _):
        if not harness.SMALLEST:
            with_t5(translator, url, sources[:2], 1)  # to warm up
        rows = with_t5(translator, url, sources[:SENTENCES_ALONE], 1)
        rows += with_t5(translator, url, sources, BATCH)
    header = ["Sentences x beams", "Form", "t5-small alone, ms", "x its speed", *per_step]
    harness.table("A step of t5-small", [*header, "Same as exact"], rows)
    with_boosts(translator, lines, sources)
    large = AutoTokenizer.from_pretrained(LARGE_TOKENIZER)
    with harness.serving(*GRAMSERVE, "serve", f"pieces={model_of(large, 'xlm-r', lines)}") as (
        url,
        _,
    ):
        rows = [
            row
            for batch in (1, BATCH)
            for row in with_large_vocabulary(translator, url, large, parts["test"][:batch])
        ]
    harness.table("A step with 250,000 tokens", [*header[:2], *per_step], rows)


if __name__ == "__main__":
    main()
