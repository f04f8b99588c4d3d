"""`gramserve score`, `count`, `logprob`, `next` and `perplexity`, which read an item a line."""

import dataclasses
import json
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gramserve_service.cli import common
from gramserve_service.cli.common import AdaptedFlags, AsJson, Bos, Eos, TargetFlags
from gramserve_service.cli.queries_file import MismatchWatch, QueryFile, ReadingFlags
from gramserve_service.logs import log
from gramserve_service.settings import UsageError

if TYPE_CHECKING:
    from gramserve.io import Block, Reading


def score(
    target: AdaptedFlags, reading: ReadingFlags, file: QueryFile = "-", as_json: AsJson = False
) -> None:
    """Print the log10 probability of each n-gram's last word."""
    with target.open(follows_reloads=True) as opened:
        _print_scores(answers(opened, "score", file, reading), as_json)


def count(target: TargetFlags, reading: ReadingFlags, file: QueryFile = "-") -> None:
    """Print how often each n-gram occurs in the corpus."""
    with target.open(follows_reloads=True) as opened:
        for _, counts in answers(opened, "count", file, reading):
            write_lines(map(str, counts.tolist()))


def logprob(
    target: AdaptedFlags,
    reading: ReadingFlags,
    file: QueryFile = "-",
    bos: Bos = True,
    eos: Eos = True,
    as_json: AsJson = False,
) -> None:
    """Print the log10 probability of each sentence."""
    with target.open(follows_reloads=True) as opened:
        _print_scores(answers(opened, "logprob", file, reading, bos=bos, eos=eos), as_json)


def next_words(
    target: AdaptedFlags,
    reading: ReadingFlags,
    file: QueryFile = "-",
    k: Annotated[int, typer.Option("-k", "--k", min=1, help="How many words.")] = 10,
    prefix: Annotated[str, typer.Option(help="Give only words that start with this.")] = "",
    bos: Bos = False,
    as_json: AsJson = False,
) -> None:
    """Print the likeliest words after each context, each with its log10 probability."""
    with target.open(follows_reloads=True) as opened:
        for _, result in answers(opened, "next", file, reading, k=k, prefix=prefix, bos=bos):
            rows = zip(result.words, (row.tolist() for row in result.log10_probs), strict=True)
            if as_json:
                write_lines(map(json.dumps, _next_as_json(result)))
            else:
                write_lines(
                    "\t".join(map("{} {:.6f}".format, map(_visible, words), probs))
                    for words, probs in rows
                )


def _next_as_json(result: Any) -> Iterator[dict[str, Any]]:
    for item, words in enumerate(result.words):
        answer = {"words": words, "log10_probs": result.log10_probs[item].tolist()}
        if result.counts is not None:
            answer["counts"] = result.counts[item].tolist()
            answer["context_length"] = int(result.context_lengths[item])
        yield answer


def perplexity(
    target: AdaptedFlags,
    reading: ReadingFlags,
    file: QueryFile = "-",
    bos: Bos = True,
    eos: Eos = True,
    as_json: AsJson = False,
) -> None:
    """Print the perplexity of a whole text, with and without its unknown words."""
    from gramserve.io import Lines
    from gramserve.tools.text_score import TextScore

    with target.open() as opened:
        score = TextScore(opened, partial(common.as_items, opened), bos=bos, eos=eos)
        watch = MismatchWatch(opened)
        for block in common.query_lines(opened, file, reading, Lines.CORPUS, bos=bos, eos=eos):
            with common.naming_lines(block):
                score.add(block.data)
            watch.see(block.data)
        watch.judge(score.unknown_share)
        if not opened.info()["normalised"]:
            log.warning("This model's scores are not normalised, so this is no true perplexity.")
    if score.tokens == 0:
        raise UsageError("There is nothing to score. Give text with one sentence a line.")
    if as_json:
        print(json.dumps(score.figures()))
    else:
        common.print_table(score.figures())


_SINGULAR = {"perplexities": "perplexity"}


def answers(
    model: Any, query: str, file: str, reading: "Reading", **options: Any
) -> Iterator[tuple["Block", Any]]:
    """Yield each block of a file's lines with its result, as they arrive."""
    from gramserve.io import Lines

    lines = Lines.ANSWERS if query == "logprob" else Lines.ONE_EACH
    bos, eos = options.get("bos", False), options.get("eos", False)
    blocks, warned = common.query_lines(model, file, reading, lines, bos=bos, eos=eos), False
    for block in blocks if query == "phrases" else MismatchWatch(model).following(blocks):
        if not warned and block.places and block.places.first_split:
            warned = True  # whoever pastes the answers beside the records must know
            log.warning(
                "%s: the record has several lines, and each gets an answer. With --json, an "
                "answer names its record.",
                f"{block.name}, {block.places.unit} {block.places.first_split}",
            )
        yield block, common.ask(model, query, block, **options)


def _print_scores(answered: Iterable[tuple["Block", Any]], as_json: bool) -> None:
    for block, result in answered:
        if not as_json:
            write_lines(map("{:.6f}".format, result.log10_probs.tolist()))
            continue
        columns = {
            _SINGULAR.get(name, name.removesuffix("s")): values.tolist()
            for name, values in dataclasses.asdict(result).items()
            if values is not None
        }
        if block.places:
            numbers = block.places.numbers[block.first_line - 1 :]
            columns[block.places.unit] = numbers[: block.data.count(b"\n")].tolist()
        rows = zip(*columns.values(), strict=True)
        write_lines(json.dumps(dict(zip(columns, row, strict=True))) for row in rows)


def _visible(word: str) -> str:
    """A character model's next word may be a blank, which would break the line apart."""
    return {" ": "<sp>", "\t": "<tab>", "\r": "<cr>", "\n": "<lf>"}.get(word, word)


def write_lines(lines: Iterable[str]) -> None:
    sys.stdout.write("\n".join([*lines, ""]))
    sys.stdout.flush()
