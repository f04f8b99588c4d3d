"""KenLM's own binary files: scoring them in place, opening a large one, and unpacking them."""

import filecmp
import subprocess
import sys
import time
from pathlib import Path

import httpx
import kenlm
import numpy as np

import gramserve
from bench import harness
from bench.harness import GRAMSERVE, timed

PAGE = harness.PAGE.with_name("kenlm.md")
KINDS = {
    "probing": ("probing",),
    "trie": ("trie",),
    "trie, `-q 8 -b 8 -a 64`": ("trie", "-q8", "-b8", "-a64"),
}


def scoring() -> None:
    sentences, rows = harness.lines(), []
    for name, arguments in KINDS.items():
        path = harness.kenlm_binary(*arguments)
        model, peer = gramserve.load(path), kenlm.Model(str(path))
        batch, result = model.encode(sentences), model.logprob(sentences, details=True)
        worst = 0.0
        for index, sentence in enumerate(sentences):
            scores, lengths, _ = zip(*peer.full_scores(sentence), strict=True)
            assert result.token_ngram_lengths[index].tolist() == list(lengths)
            worst = max(worst, abs(result.token_log10_probs[index] - scores).max())
        runs = {
            "their ids": harness.kenlm_on_ids(path),
            "our ids": timed(lambda m=model, b=batch: m.logprob(b)),
            "their text": timed(lambda m=peer: list(map(m.score, sentences))),
            "our text": timed(lambda m=model: m.logprob(sentences)),
        }
        seconds = harness.rounds_of(runs)
        ratios = (
            harness.speedup(seconds[f"our {k}"], over=seconds[f"their {k}"])
            for k in ("ids", "text")
        )
        rate = result.token_counts.sum() / np.median(seconds["our ids"]) / 1e6
        rows.append([name, f"{rate:.1f}", *ratios, f"{worst:.1e}"])
    header = ["File", "M tokens/s, ids", "x KenLM, ids", "x KenLM, text", "Worst token, log10"]
    harness.table("Scoring KenLM's files in place", header, rows, PAGE)


def opening() -> None:
    path = harness.kenlm_binary("probing", "-p8")

    def script(code: str) -> float:
        command = [sys.executable, "-c", code, path]
        return timed(lambda: subprocess.run(command, check=True, capture_output=True))()

    def server() -> float:
        start = time.perf_counter()
        with harness.serving(*GRAMSERVE, "serve", "--no-snapshot", path) as (url, _):
            httpx.get(f"{url}/v1/logprob?q=the+cat", trust_env=False).raise_for_status()
            return time.perf_counter() - start

    runs = {
        "`kenlm.Model`": lambda: script("import kenlm, sys; kenlm.Model(sys.argv[1]).score('a')"),
        "`gramserve.load`": lambda: script(
            "import gramserve, sys; gramserve.load(sys.argv[1]).logprob(['a'])"
        ),
        "`gramserve serve --no-snapshot`": server,
    }
    cells, size = harness.against_first(harness.rounds_of(runs)), path.stat().st_size
    rows = [[name, f"{size / 1e9:.1f}", *cells[name]] for name in runs]
    header = ["", "File GB", "Seconds", "x KenLM's speed"]
    harness.table("From a new process to the first answer", header, rows, PAGE)


def unpacking_rows(corpus: str, arpa: Path, probing: Path, rounds: int) -> list[list[object]]:
    trie, out, model = map(harness.scratch, ("timed.klm", "unpacked.arpa", "unpacked.gslm"))
    packing = timed(lambda: harness.kenlm_tool("build_binary", "trie", arpa, trie))
    commands = harness.Commands()
    commands.add("`export` of the trie", "export", trie, "-o", out)
    commands.add("`build` from the trie", "build", trie, "-o", model)
    commands.add("`export` of the probing file", "export", probing, "-o", out)
    runs = {"`build_binary trie`": packing} | commands.runs
    seconds = harness.rounds_of(runs, rounds, warm_up=False)
    # A build is a function of the n-grams and their values, so equal files mean that all came back.
    gramserve.build(out, model)
    assert filecmp.cmp(model, harness.model(arpa), shallow=False)
    ngrams = f"{gramserve.load(model).info()['ngrams']:,}"
    return [
        [corpus, ngrams, name, *cells, commands.peak(name)]
        for name, cells in harness.against_first(seconds, ".1f").items()
    ]


def unpacking() -> None:
    arpa, probing = harness.scratch("small.arpa"), harness.scratch("small.klm")
    harness.lmplz(harness.corpus("small"), arpa)
    harness.kenlm_tool("build_binary", "probing", arpa, probing)
    unpacking_rows("", arpa, probing, 1)  # compiles the kernels
    rows = unpacking_rows("A tenth", arpa, probing, harness.LONG_ROUNDS)
    rows += unpacking_rows(
        "Whole", harness.arpa(), harness.kenlm_binary("probing"), harness.LONG_ROUNDS
    )
    header = ["Corpus", "N-grams", "Work", "Seconds", "x `build_binary`'s speed", "Peak MB"]
    harness.table("Unpacking KenLM's files", header, rows, PAGE)


if __name__ == "__main__":
    scoring()
    opening()
    unpacking()
