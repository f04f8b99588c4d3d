"""What a decoder does: `advance` on a beam, and `next`."""

from functools import partial

import kenlm
import numpy as np

import gramserve
from bench import harness
from bench.harness import GRAMSERVE, TMPHR, sized, timed
from gramserve_client import Client

BEAMS, STEPS, SENTENCES = (5, 20, 100, 1000), 12, sized(2000, 100)
Columns = list[list[str]]
"""The words of each step of a beam."""


def paths() -> dict[str, object]:
    return {
        "trie": harness.model(values="probs"),
        "compact-trie": harness.model(values="probs", store="compact-trie"),
        "tmphr": harness.model(**TMPHR),
    }


def with_kenlm(peer: kenlm.Model, beams: list[Columns]) -> float:
    """The states are made once and used again, as a careful program's would be."""
    score, total = peer.BaseScore, 0.0
    states, following = ([kenlm.State() for _ in beams[0][0]] for _ in range(2))
    for columns in beams:
        for state in states:
            peer.BeginSentenceWrite(state)
        for words in columns:
            total += sum(map(score, states, words, following))
            states, following = following, states
    return total


def with_ours(model, beams: list[Columns]) -> float:
    start, scores = model.begin(len(beams[0][0])), []
    for columns in beams:
        states = start
        for words in columns:
            step = model.advance(states, words)
            states = step.states
            scores.append(step.log10_probs)
    return np.concatenate(scores).sum()


def advance(peer: kenlm.Model) -> None:
    """Extend test sentences a word at a time, so many together. Both sides are given strings."""
    long = [words[:STEPS] for words in map(str.split, harness.lines()) if len(words) >= STEPS]
    sentences, cells = long[:: len(long) // SENTENCES][:SENTENCES], {}
    named = (f"{name}={path}" for name, path in paths().items())
    with harness.serving(*GRAMSERVE, "serve", *named) as (url, _):
        models = {f"`{name}` in process": gramserve.load(path) for name, path in paths().items()}
        models |= {f"`{name}` over loopback": Client(url, model=name) for name in ("trie", "tmphr")}
        for beam in BEAMS:
            groups = (sentences[start : start + beam] for start in range(0, SENTENCES, beam))
            beams = [list(map(list, zip(*group, strict=True))) for group in groups]
            work = {"KenLM": partial(with_kenlm, peer, beams)}
            work |= {name: partial(with_ours, model, beams) for name, model in models.items()}
            assert np.allclose([each() for each in work.values()], work["KenLM"](), rtol=1e-3)
            rounds = harness.rounds_of({name: timed(each) for name, each in work.items()})
            for name in models:
                cells.setdefault(name, []).append(
                    harness.speedup(rounds[name], over=rounds["KenLM"])
                )
    header = ["x KenLM", *(f"Beam of {beam:,}" for beam in BEAMS)]
    harness.table("Advancing a beam", header, [[name, *row] for name, row in cells.items()])


def next_words(peer: kenlm.Model) -> None:
    model = gramserve.load(paths()["trie"])
    words = [word for word in model.vocabulary() if word != "<s>"]
    contexts = [line.split()[:3] for line in harness.lines()[::9000]]

    def brute_force(context: list[str]) -> list[float]:
        state, after = kenlm.State(), kenlm.State()
        peer.NullContextWrite(state)
        for word in context:
            peer.BaseScore(state, word, after)
            state, after = after, state
        scores = np.array([peer.BaseScore(state, word, after) for word in words])
        return np.sort(np.partition(scores, -10)[-10:])[::-1]

    assert np.allclose(
        model.next(contexts).log10_probs, list(map(brute_force, contexts)), atol=1e-4
    )
    runs = {
        "KenLM, scoring every word": timed(lambda: list(map(brute_force, contexts))),
        "`next`, one context per call": timed(lambda: [model.next([each]) for each in contexts]),
    }
    rounds = harness.rounds_of(runs, 3)
    baseline = next(iter(rounds.values()))
    rows = [
        [name, f"{len(contexts) / np.median(each):,.1f}", harness.speedup(each, over=baseline)]
        for name, each in rounds.items()
    ]
    harness.table("The ten likeliest next words", ["", "Contexts/s", "x KenLM"], rows)


if __name__ == "__main__":
    probing = kenlm.Model(str(harness.kenlm_binary("probing")))
    for benchmark in (advance, next_words):
        benchmark(probing)
