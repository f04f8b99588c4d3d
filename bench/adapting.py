"""Mixing and pruning: their time beside a build and IRSTLM, and what they do for perplexity."""

import filecmp
import lzma
import shutil
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import gramserve
from bench import harness
from bench.harness import corpus, scratch, sized, timed
from gramserve.arrays import Floats
from gramserve.building import plots

THRESHOLD = "1e-7"
MOST_NGRAMS = sized(2_000_000, 20_000)
CUT_OFFS = ("0,0,0,0,1", "0,0,0,1", "0,0,1", "0,1", "0,1,2", "0,2,4", "0,5,10", "0,15,30")


def backwards(name: str) -> Path:
    """A text of the same size that shares few n-grams, which makes the largest union."""
    lines = (" ".join(reversed(line.split())) + "\n" for line in harness.lines(name))
    return harness.once(f"{name}-backwards.txt", lambda path: path.write_text("".join(lines)))


def arpa_of(model: Path) -> Path:
    return harness.once(f"{model.stem}.arpa", partial(gramserve.export, model))


def irstlm(*arguments: object) -> None:
    subprocess.run(["irstlm", *map(str, arguments)], capture_output=True, check=True)


def times(name: str, *, warm_up: bool) -> tuple[dict[str, Floats], harness.Commands]:
    """Give the seconds of each command on one corpus, in each round."""
    models = [harness.model(text, values="probs") for text in (corpus(name), backwards(name))]
    arpas, dev = list(map(arpa_of, models)), scratch("dev.txt")
    dev.write_text("\n".join(harness.lines()[:5000]))
    work = {
        "Build from ARPA": ["build", arpas[0]],
        "Mix two model files": ["mix", *models],
        "The same, with `--memory 500M`": ["mix", *models, "--memory", "500M"],
        "The same, with `--tune`": ["mix", *models, "--tune", dev],
        "Mix two ARPA files": ["mix", *arpas],
        "Prune a model file": ["build", models[0], "--prune-entropy", THRESHOLD],
        "The same, to a size": ["build", models[0], "--max-ngrams", MOST_NGRAMS],
        "Prune an ARPA file": ["build", arpas[0], "--prune-entropy", THRESHOLD],
    }
    outputs = [scratch(f"timed-{number}.gslm") for number in range(len(work))]
    commands, peer_output = harness.Commands(), scratch("irstlm.out")
    for (row, arguments), output in zip(work.items(), outputs, strict=True):
        commands.add(row, *arguments, "-o", output)
    runs = commands.runs | irstlm_runs(arpas, dev, peer_output)
    seconds = harness.rounds_of(runs, harness.LONG_ROUNDS, warm_up=warm_up)
    assert filecmp.cmp(*outputs[1:3], shallow=False), "memory changes the mixture"
    for path in (*outputs, peer_output):
        path.unlink(missing_ok=True)
    return seconds, commands


def irstlm_runs(arpas: list[Path], dev: Path, out: Path) -> dict[str, Callable[[], float]]:
    if not shutil.which("irstlm"):
        return {}
    listed, marked = scratch("irstlm.list"), scratch("irstlm.txt")
    listed.write_text("LMINTERPOLATION 2\n" + "".join(f"0.5 {path}\n" for path in arpas))
    marked.write_text("".join(f"<s> {line} </s>\n" for line in dev.read_text().splitlines()))
    work = {
        "IRSTLM's `interpolate-lm --learn`": ("interpolate-lm", listed, out, f"--learn={marked}"),
        "IRSTLM's `prune-lm`": ("prune-lm", "--threshold=1e-6", arpas[0], out),
    }
    return {row: timed(partial(irstlm, *arguments)) for row, arguments in work.items()}


def speed() -> None:
    small, _ = times("small", warm_up=True)
    whole, commands = times("train", warm_up=False)
    few, many = (
        gramserve.load(harness.model(corpus(name), values="probs")).info()["ngrams"]
        for name in ("small", "train")
    )
    scaling = {
        row: harness.speedup(whole[row] / many, over=small[row] / few) for row in commands.runs
    }
    rows = [
        [
            row,
            *cells,
            commands.peak(row),
            f"{np.median(small[row]):.1f}",
            scaling.get(row, ""),
        ]
        for row, cells in harness.against_first(whole, ".1f").items()
    ]
    header = ["", "Seconds", "x the build's speed", "Peak MB", "Seconds on a tenth"]
    harness.table("Time to mix and prune", [*header, "N-grams a second, x that on a tenth"], rows)


def size_and_perplexity(path: Path, lines: list[str]) -> tuple[int, float]:
    model = gramserve.load(path)
    result = model.logprob(lines)
    return model.info()["ngrams"], 10 ** (-result.log10_probs.sum() / result.token_counts.sum())


def pruning() -> None:
    counted, out, lines = harness.model(), scratch("pruned.gslm"), harness.lines()

    def pruned(source: Path, **options: object) -> tuple[int, float]:
        gramserve.build(source, out, values="probs", **options)
        return size_and_perplexity(out, lines)

    cut = [pruned(counted, prune=counts) for counts in CUT_OFFS]
    sources = {
        "Entropy, with counts": counted,
        "Entropy, from probabilities alone": harness.model(values="probs"),
        "Entropy, Witten-Bell": harness.model(estimator="witten-bell", values="probs"),
    }
    curves = {"Count cut-offs": cut} | {
        name: [pruned(source, max_ngrams=size) for size, _ in cut]
        for name, source in sources.items()
    }
    whole = [size_and_perplexity(source, lines) for source in (counted, *sources.values())]
    rows = [["None", f"{whole[0][0]:,}", *(f"{perplexity:.1f}" for _, perplexity in whole)]]
    for row, counts in enumerate(CUT_OFFS):
        perplexities = (f"{curve[row][1]:.1f}" for curve in curves.values())
        rows.append([f"`{counts}`", f"{cut[row][0]:,}", *perplexities])
    harness.table("Perplexity against size", ["`--prune`", "N-grams", *curves], rows)
    with plots.figure(
        harness.PAGE.parent / "pruning.png", "Millions of n-grams", "Perplexity"
    ) as axes:
        for start, (name, curve) in zip(whole, curves.items(), strict=True):
            sizes, perplexities = zip(start, *curve, strict=True)
            axes.semilogx([size / 1e6 for size in sizes], perplexities, marker="o", label=name)
        axes.set_xticks([0.5, 1, 2, 5, 10, 20, 40])
        axes.legend()
    out.unlink()


def adaptation() -> None:
    """From the reference corpus to WikiText, with one vocabulary so that perplexities compare."""

    def wikitext(name: str) -> list[str]:
        path = harness.folder("DATA") / "text" / f"wiki.{name}.tokens.xz"
        text = lzma.decompress(path.read_bytes()).decode().lower().replace("@", "")
        sentences = text.replace("<unk>", "").replace(" . ", " .\n").splitlines()
        return [" ".join(line.split()) for line in sentences if len(line.split()) > 3]

    domain, dev, words = (scratch(f"wiki-{name}.txt") for name in ("train", "dev", "words"))
    lines, test = wikitext("valid"), wikitext("test")
    domain.write_text("\n".join(lines[:-1000]))
    dev.write_text("\n".join(lines[-1000:]))
    common = gramserve.load(harness.model(values="probs")).vocabulary()[:60_000]
    words.write_text("\n".join([*common, *lines[:-1000]]))
    paths = {name: scratch(f"wiki-{name}.gslm") for name in ("general", "domain", "out")}
    gramserve.build(corpus("train"), paths["general"], vocabulary=words)
    gramserve.build(domain, paths["domain"], vocabulary=words)
    parts, rows = [paths["general"], paths["domain"]], []

    def add_row(name: str, path: Path, weights: list[float]) -> None:
        size, perplexity = size_and_perplexity(path, test)
        rows.append([name, f"{weights[1]:.2f}", f"{size:,}", f"{perplexity:.1f}"])

    add_row("The general model", parts[0], [1, 0])
    add_row("The domain's model", parts[1], [0, 1])
    for name, options in {
        "Mixed equally": {},
        "Mixed with `--tune`": {"tune": dev},
        f"The same, with `--max-ngrams {MOST_NGRAMS}`": {"tune": dev, "max_ngrams": MOST_NGRAMS},
    }.items():
        add_row(name, paths["out"], gramserve.mix(parts, paths["out"], **options)["weights"])
    header = ["Model", "The domain's weight", "N-grams", "Perplexity"]
    harness.table("Before and after", header, rows, harness.PAGE.parent / "adapting.md")
    for path in paths.values():
        path.unlink()


if __name__ == "__main__":
    speed()
    pruning()
    adaptation()
