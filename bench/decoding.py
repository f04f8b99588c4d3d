"""What a decoder does: `advance` on a wide beam, and `next`."""

import kenlm
import numpy as np

import gramserve
from bench import harness
from bench.harness import GRAMSERVE, TMPHR, timed
from gramserve_client import Client

BEAM, STEPS = 10_000, 12


def paths() -> dict[str, object]:
    return {"trie": harness.model(values="probs"), "tmphr": harness.model(**TMPHR)}


def ratios(title: str, unit: str, amount: float, seconds: dict[str, float]) -> None:
    baseline = next(iter(seconds.values()))
    rows = [[name, f"{amount / s:,.2f}", f"{baseline / s:,.2f}"] for name, s in seconds.items()]
    harness.table(title, ["", unit, "x KenLM"], rows)


def advance(peer: kenlm.Model) -> None:
    """Extend 10,000 test sentences together, a word at a time."""
    beam = [words[:STEPS] for words in map(str.split, harness.lines()) if len(words) >= STEPS]
    columns = list(zip(*beam[:: len(beam) // BEAM][:BEAM], strict=True))
    held = [[kenlm.State() for _ in range(BEAM)] for _ in range(STEPS + 1)]
    for state in held[0]:
        peer.BeginSentenceWrite(state)

    def with_kenlm() -> float:
        score = peer.BaseScore
        steps = zip(held, columns, held[1:], strict=False)
        return sum(
            sum([score(a, word, b) for a, word, b in zip(*step, strict=True)]) for step in steps
        )

    def with_ours(model):
        ids = [model.encode(column).ids for column in columns]

        def run() -> float:
            states, total = model.begin(), 0.0
            for words in ids:
                result = model.advance(states, words)
                states, total = result.states, total + result.log10_probs.sum()
            return total

        assert abs(run() / with_kenlm() - 1) < 1e-3
        return timed(run)

    runs = {"`kenlm.Model.BaseScore` in process": timed(with_kenlm)}
    with harness.serving(*GRAMSERVE, "serve", *(f"{k}={v}" for k, v in paths().items())) as (
        url,
        _,
    ):
        for name, path in paths().items():
            runs[f"`{name}` in process"] = with_ours(gramserve.load(path))
            runs[f"`{name}` over loopback"] = with_ours(Client(url, model=name))
        ratios(
            "Advancing a beam of 10,000", "M words/s", BEAM * STEPS / 1e6, harness.in_turn(runs, 15)
        )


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
    ratios("The ten likeliest next words", "Contexts/s", len(contexts), harness.in_turn(runs, 3))


if __name__ == "__main__":
    probing = kenlm.Model(str(harness.kenlm_binary("probing")))
    for benchmark in (advance, next_words):
        benchmark(probing)
