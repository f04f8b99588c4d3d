"""`gramserve filter` beside cc_net's recipe, and how well `--against` picks out a domain."""

import json
import lzma
import random
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import sentencepiece

import gramserve
from bench import harness
from bench.harness import GRAMSERVE, measure, scratch, sized
from tests.cc_net import cc_net_normalize

_INPUT_BYTES = 100_000_000
_PIECES = 65_536


def write_records(path: Path, records: Iterable[dict[str, object]]) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(json.dumps(record, ensure_ascii=False) + "\n" for record in records)


def read_field(path: Path, name: str) -> np.ndarray:
    with path.open(encoding="utf-8") as file:
        return np.array([json.loads(line)[name] for line in file])


def make_documents(path: Path) -> None:
    """Each has from 1 to 50 lines that follow one another."""
    lines, sizes, records = harness.lines("test") + harness.lines("train"), random.Random(0), []
    start = size = 0
    while size < _INPUT_BYTES and start < len(lines):
        end = start + sizes.randint(1, 50)
        records.append(
            {"id": len(records), "url": f"page/{start}", "text": "\n".join(lines[start:end])}
        )
        start, size = end, size + len(json.dumps(records[-1], ensure_ascii=False).encode()) + 1
    write_records(path, records)


def make_tokenizer(path: Path) -> None:
    """With cc_net's settings, under which rare characters are unknown pieces."""
    with path.open("wb") as file:
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=map(cc_net_normalize, harness.lines("small")),
            model_writer=file,
            vocab_size=_PIECES,
            hard_vocab_limit=False,
            character_coverage=0.9995,
            minloglevel=2,
        )


def make_binary(path: Path) -> None:
    """Of every third line, so that most of the documents' text is new to it."""
    tokenizer = sentencepiece.SentencePieceProcessor(model_file=str(tokenizer_file()))
    cut = tokenizer.encode_as_pieces(list(map(cc_net_normalize, harness.lines("train")[::3])))
    text, arpa = scratch("pieces.txt"), scratch("pieces.arpa")
    text.write_text("".join(" ".join(pieces) + "\n" for pieces in cut), encoding="utf-8")
    harness.lmplz(text, arpa)
    harness.kenlm_tool("build_binary", arpa, path)
    for each in (text, arpa):
        each.unlink()


def tokenizer_file() -> Path:
    return harness.once("en.sp.model", make_tokenizer)


def speed() -> None:
    binary, documents = (
        harness.once("en.arpa.bin", make_binary),
        harness.once("documents.jsonl", make_documents),
    )
    ours, theirs, larger = scratch("ours.jsonl"), scratch("theirs.jsonl"), scratch("larger.jsonl")
    filter = [
        *GRAMSERVE,
        "filter",
        binary,
        "--tokenizer",
        tokenizer_file(),
        "--normalize",
        "cc-net",
        "-o",
        ours,
    ]
    recipe = [
        sys.executable,
        "-m",
        "bench.cc_net_recipe",
        binary,
        tokenizer_file(),
        documents,
        theirs,
    ]
    commands = {
        "cc_net's recipe, one core": (recipe, 1),
        "`filter`, one core": ([*filter, documents], 1),
        "`filter --keep 0.3`, two cores": ([*filter, documents, "--keep", 0.3], 2),
        "`filter`, two cores": ([*filter, documents], 2),
    }
    measure([*filter, documents], 2)  # so that kernels are cached
    rounds = [
        {name: measure(*each) for name, each in commands.items()}
        for _ in harness.each_round(harness.LONG_ROUNDS)
    ]
    times = {name: np.array([each[name][0] for each in rounds]) for name in commands}
    megabytes, rows = documents.stat().st_size / 1e6, []
    recipe_times = next(iter(times.values()))
    for name in commands:
        seconds = np.median(times[name])
        peak = max(each[name][1] for each in rounds)
        rows.append(
            [
                name,
                f"{seconds:.1f}",
                f"{megabytes / seconds:.1f}",
                harness.speedup(times[name], over=recipe_times),
                f"{peak:.0f}",
            ]
        )
    own, expected = read_field(ours, "perplexity"), read_field(theirs, "perplexity")
    with larger.open("wb") as file:
        file.writelines([documents.read_bytes()] * 10)
    seconds, peak = measure([*filter, larger, "--keep", 0.3], 2)
    rows.append(
        [
            "`filter --keep 0.3`, two cores, ten times the input",
            f"{seconds:.1f}",
            f"{10 * megabytes / seconds:.1f}",
            "",
            f"{peak:.0f}",
        ]
    )
    harness.table(
        "Filtering 100 MB", ["", "Seconds", "MB a second", "x the recipe's rate", "Peak MB"], rows
    )
    beyond = np.maximum(np.abs(own - expected) - 0.05, 0) / expected
    header = ["Documents", "Equal when rounded", "Largest relative difference beyond the rounding"]
    harness.table(
        "Agreement with the recipe",
        header,
        [[f"{len(own):,}", f"{np.mean(own.round(1) == expected):.2%}", f"{beyond.max():.1e}"]],
    )
    for path in (ours, theirs, larger):
        path.unlink()


def paragraphs(name: str) -> list[str]:
    """WikiText's, without the marks that would give it away, and cut as the corpus is."""
    text = lzma.decompress((harness.folder("DATA") / "text" / name).read_bytes()).decode().lower()
    for mark, plain in {"<unk>": "", "@-@": "-", "@,@": ",", "@.@": "."}.items():
        text = text.replace(mark, plain)
    return [" ".join(line.split()) for line in text.splitlines() if len(line.split()) >= 20]


def selection() -> None:
    wanted, order = paragraphs("wiki.test.tokens.xz"), random.Random(0)
    words = " ".join(harness.lines("test")).split()
    lengths = [len(text.split()) for text in wanted] * 9
    others = [
        " ".join(words[start : start + length])
        for length in lengths
        for start in [order.randrange(len(words) - length)]
    ]
    pool = [
        {"text": text, "wiki": number < len(wanted)} for number, text in enumerate(wanted + others)
    ]
    order.shuffle(pool)
    write_records(source := scratch("pool.jsonl"), pool)
    in_domain = paragraphs("wiki.valid.tokens.xz")
    sample = random.Random(1).sample(harness.lines("train"), sized(12_000, 1000))
    models = scratch("wiki.gslm"), scratch("general.gslm")
    for lines, model in zip((in_domain, sample), models, strict=True):
        (text := scratch("domain.txt")).write_text("\n".join(lines), encoding="utf-8")
        gramserve.build(text, model, format="text", tokenizer=tokenizer_file(), normalize="cc-net")
    rows = [["Nothing: all are kept", f"{len(pool):,}", f"{len(wanted) / len(pool):.1%}"]]
    for name, flags in {
        "Perplexity alone": [],
        "`--against` a general model": ["--against", models[1]],
    }.items():
        measure(
            [
                *GRAMSERVE,
                "filter",
                models[0],
                source,
                "-o",
                scratch("kept.jsonl"),
                "--keep",
                0.1,
                *flags,
            ],
            2,
        )
        kept = read_field(scratch("kept.jsonl"), "wiki")
        rows.append([name, f"{len(kept):,}", f"{kept.mean():.1%}"])
    harness.table(
        "Picking WikiText out of other text",
        ["Ranked by", "Records kept", "Share that is WikiText"],
        rows,
    )


if __name__ == "__main__":
    speed()
    selection()
