"""One word, one sentence or one small beam a call, in process, beside KenLM's Python module.

The same program runs on each module. Every run takes a piece of the test text that no run has had
for a long while, as new strings, so that nothing is remembered or still in the processor's cache.
"""

import itertools
import sys
import time
import timeit
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import kenlm
import numpy as np

import gramserve
import gramserve.kenlm
from bench import harness
from bench.harness import sized

ROUNDS, PIECE, STEPS, REPEATS = sized(15, 1), sized(2000, 150), 8, sized(100_000, 100)
TOKENS_PER_SENTENCE = 24
"""Pieces differ, so a sentence's time is given for one of this length."""
PROBING, TRIE = "KenLM probing", "KenLM trie"


class Subject(NamedTuple):
    module: ModuleType
    path: Path
    peer: str | None = None
    """The subject that its times are divided by."""


def subjects() -> dict[str, Subject]:
    probing, trie, ours = (
        harness.kenlm_binary("probing"),
        harness.kenlm_binary("trie"),
        gramserve.kenlm,
    )
    return {
        PROBING: Subject(kenlm, probing),
        "`tmphr`": Subject(ours, harness.model(**harness.TMPHR), PROBING),
        "The probing file": Subject(ours, probing, PROBING),
        TRIE: Subject(kenlm, trie),
        "`trie`": Subject(ours, harness.model(values="probs"), TRIE),
        "The trie file": Subject(ours, trie, TRIE),
    }


# Each program prepares its input, and returns the work to be timed and the calls that it makes.


def word_by_word(method: str):
    def program(module, model, lines):
        sentences, score = [line.split() for line in lines], getattr(model, method)

        def work():
            state, after = module.State(), module.State()
            for words in sentences:
                model.BeginSentenceWrite(state)
                for word in words:
                    score(state, word, after)
                    state, after = after, state

        return work, sum(map(len, sentences))

    return program


def membership(_module, model, lines):
    words = " ".join(lines).split()
    return lambda: [word in model for word in words], len(words)


def repeated(statement: str):
    """These calls are quicker than a cache miss, so the loop reads no words and keeps nothing."""

    def program(module, model, _lines):
        names = {"kenlm": module, "model": model, "state": module.State(), "other": module.State()}
        model.BeginSentenceWrite(start := module.State())
        for name in ("state", "other"):
            model.BaseScore(start, "the", names[name])
        timer = timeit.Timer(statement, globals=names)
        return lambda: timer.timeit(REPEATS), REPEATS

    return program


def for_each_sentence(call: Callable[[Any, str], object]):
    def program(module, model, lines):
        usual_sentences = sum(line.count(" ") + 2 for line in lines) / TOKENS_PER_SENTENCE
        return lambda: [call(model, line) for line in lines], usual_sentences

    return program


def beam(width: int):
    """Extend so many sentences together, by a loop of `BaseScore` or by `advance`."""

    def program(module, model, lines):
        words = " ".join(lines).split()
        starts = range(0, len(words) - width * STEPS, width * STEPS)
        beams = [
            [words[at + i : at + width * STEPS : STEPS] for i in range(STEPS)] for at in starts
        ]
        held = [[module.State() for _ in range(width)] for _ in range(STEPS + 1)]

        def with_kenlm():
            score = model.BaseScore
            for steps in beams:
                for step in zip(held, steps, held[1:], strict=False):
                    [score(state, word, after) for state, word, after in zip(*step)]  # noqa: B905

        def with_advance():
            for steps in beams:
                states = start
                for step in steps:
                    states = model.advance(states, step).states

        if module is kenlm:
            return with_kenlm, len(beams) * STEPS
        model = model._model
        start = model.begin(width, bos=False)
        return with_advance, len(beams) * STEPS

    return program


PROGRAMS = {
    "`BaseScore`": word_by_word("BaseScore"),
    "`BaseFullScore`": word_by_word("BaseFullScore"),
    "`word in model`": membership,
    "`BeginSentenceWrite`": repeated("model.BeginSentenceWrite(state)"),
    "`State()`": repeated("kenlm.State()"),
    "`hash(state)`": repeated("hash(state)"),
    "`state == other`": repeated("state == other"),
    "`score`": for_each_sentence(lambda model, line: model.score(line)),
    "`perplexity`": for_each_sentence(lambda model, line: model.perplexity(line)),
    "`full_scores`": for_each_sentence(lambda model, line: list(model.full_scores(line))),
    **{f"`advance`, beam of {width}": beam(width) for width in (5, 20, 100)},
}


def pieces(lines: list[str]) -> Iterator[list[str]]:
    for start in itertools.cycle(range(0, len(lines) - PIECE, PIECE)):
        yield "\n".join(lines[start : start + PIECE]).split("\n")


def columns(measured: Mapping[str, Subject]) -> list[str]:
    """Give the headers of the cells that `row` makes, after its title."""
    return [f"{name}, x its speed" if each.peer else name for name, each in measured.items()]


def row(title: str, times: Mapping[str, list[float]], measured: Mapping[str, Subject]) -> list[str]:
    """Give each peer's median microseconds, and for the others their speedup over it.

    The first round is left out, since it loads or compiles the kernels.
    """
    cells, times = [title], {name: np.array(each[1:]) for name, each in times.items()}
    for name, subject in measured.items():
        if subject.peer:
            cells.append(harness.speedup(times[name], over=times[subject.peer]))
        else:
            seconds = np.median(times[name])
            cells.append(f"{1e6 * seconds:.3g} µs" if seconds < 1e-3 else f"{1e3 * seconds:.3g} ms")
    return cells


def main(chosen: list[str]) -> None:
    measured, lines = subjects(), harness.lines()
    models = {name: each.module.Model(str(each.path)) for name, each in measured.items()}
    for model in models.values():  # so that every page of the file has been mapped
        sum(map(model.score, lines))
    text, rows = pieces(lines), []
    for title, program in PROGRAMS.items():
        if chosen and not any(word in title for word in chosen):
            continue
        times = {name: [] for name in measured}
        for _, name in itertools.product(range(1 + ROUNDS), measured):
            work, calls = program(measured[name].module, models[name], next(text))
            start = time.perf_counter()
            work()
            times[name].append((time.perf_counter() - start) / calls)
        rows.append(row(title, times, measured))
        print(*rows[-1], sep="\t", flush=True)
    if not chosen:
        harness.table("One call at a time", ["Call", *columns(measured)], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
