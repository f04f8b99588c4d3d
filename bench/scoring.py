"""Size, perplexity and speed of sentence scoring, in process and over loopback, beside KenLM."""

from concurrent.futures import ThreadPoolExecutor

import kenlm

import gramserve
from bench import harness
from bench.harness import GRAMSERVE, TMPHR, timed
from gramserve_client import Client


def in_process(sentences: list[str], tokens: int) -> None:
    peers = {
        "KenLM probing": harness.kenlm_binary("probing"),
        "KenLM trie": harness.kenlm_binary("trie"),
        "KenLM trie, `-q 8 -b 8 -a 64`": harness.kenlm_binary("trie", "-q8", "-b8", "-a64"),
    }
    ours = {
        "`trie`": harness.model(values="probs"),
        "`tmphr`, 12-bit fingerprints, 8-bit values": harness.model(**TMPHR),
    }
    runs = {name: harness.kenlm_on_ids(path) for name, path in peers.items()}
    totals = {
        name: sum(map(kenlm.Model(str(path)).score, sentences)) for name, path in peers.items()
    }
    for name, path in ours.items():
        model = gramserve.load(path)
        batch = model.encode(sentences)
        runs[name] = timed(lambda model=model, batch=batch: model.logprob(batch))
        totals[name] = model.logprob(batch).log10_probs.sum()
    seconds, ngrams = harness.in_turn(runs), model.info()["ngrams"]
    harness.table(
        "Scoring word ids, one thread",
        ["Model", "Bytes an n-gram", "Perplexity", "M tokens/s", "x probing", "x KenLM trie"],
        [
            [
                name,
                f"{path.stat().st_size / ngrams:.2f}",
                f"{10 ** (-totals[name] / tokens):.2f}",
                f"{tokens / seconds[name] / 1e6:.1f}",
                f"{seconds['KenLM probing'] / seconds[name]:.2f}",
                f"{seconds['KenLM trie'] / seconds[name]:.2f}",
            ]
            for name, path in (peers | ours).items()
        ],
    )


def over_loopback(sentences: list[str], tokens: int) -> None:
    peer = kenlm.Model(str(harness.kenlm_binary("probing")))
    runs = {"`kenlm.Model.score` in process": timed(lambda: [peer.score(s) for s in sentences])}
    paths = {"trie": harness.model(values="probs"), "tmphr": harness.model(**TMPHR)}
    with harness.serving(*GRAMSERVE, "serve", *(f"{k}={v}" for k, v in paths.items())) as (url, _):
        for name in paths:
            client = Client(url, model=name, batch_size=1000)
            runs[f"`Client.logprob`, `{name}`"] = timed(lambda c=client: c.logprob(sentences))
        seconds = harness.in_turn(runs)
    baseline = next(iter(seconds.values()))
    harness.table(
        "Text in, 1,000 sentences a request over loopback",
        ["", "M tokens/s", "x KenLM"],
        [[name, f"{tokens / s / 1e6:.1f}", f"{baseline / s:.2f}"] for name, s in seconds.items()],
    )


def two_threads(sentences: list[str]) -> None:
    rows = []
    for name, options in (("`trie`", {"values": "probs"}), ("`tmphr`", TMPHR)):
        model = gramserve.load(harness.model(**options))
        batches = [model.encode(sentences[i : i + 1000]) for i in range(0, len(sentences), 1000)]
        with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(2) as two:
            seconds = harness.in_turn(
                {
                    label: timed(lambda p=pool, m=model, b=batches: list(p.map(m.logprob, b * 2)))
                    for label, pool in (("one", one), ("two", two))
                }
            )
        rows.append([name, f"{seconds['one'] / seconds['two']:.2f}"])
    harness.table("Two threads on one model", ["Store", "x one thread"], rows)


def main() -> None:
    sentences = harness.lines()
    tokens = sum(sentence.count(" ") + 2 for sentence in sentences)
    in_process(sentences, tokens)
    over_loopback(sentences, tokens)
    two_threads(sentences)


if __name__ == "__main__":
    main()
