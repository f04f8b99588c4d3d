"""`gramserve score`, `count`, `logprob` and `next`: one item a line in, one answer a line out."""

import dataclasses
import json
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gramserve_service.cli import common
from gramserve_service.cli.common import (
    ApiKey,
    AsJson,
    Bos,
    Eos,
    ModelName,
    Normalize,
    Target,
    TokenizerFile,
)
from gramserve_service.cli.queries_file import (
    Encoding,
    Field,
    Format,
    MismatchWatch,
    QueryFile,
    reading_of,
)
from gramserve_service.logs import log
from gramserve_service.target import open_target

if TYPE_CHECKING:
    from gramserve.io import Block, Reading


def score(
    target: Target,
    file: QueryFile = "-",
    as_json: AsJson = False,
    format: Format = "auto",
    field: Field = None,
    encoding: Encoding = None,
    tokenizer: TokenizerFile = None,
    normalize: Normalize = None,
    model: ModelName = None,
    api_key: ApiKey = None,
) -> None:
    """Print the log10 probability of each n-gram's last word."""
    reading = reading_of(format, field, encoding)
    with open_target(target, model, api_key, tokenizer, normalize, follows_reloads=True) as opened:
        _print_scores(_answers(opened, "score", file, reading), as_json)


def count(
    target: Target,
    file: QueryFile = "-",
    format: Format = "auto",
    field: Field = None,
    encoding: Encoding = None,
    tokenizer: TokenizerFile = None,
    normalize: Normalize = None,
    model: ModelName = None,
    api_key: ApiKey = None,
) -> None:
    """Print how often each n-gram occurs in the corpus."""
    reading = reading_of(format, field, encoding)
    with open_target(target, model, api_key, tokenizer, normalize, follows_reloads=True) as opened:
        for _, counts in _answers(opened, "count", file, reading):
            _write(map(str, counts.tolist()))


def logprob(
    target: Target,
    file: QueryFile = "-",
    bos: Bos = True,
    eos: Eos = True,
    as_json: AsJson = False,
    format: Format = "auto",
    field: Field = None,
    encoding: Encoding = None,
    tokenizer: TokenizerFile = None,
    normalize: Normalize = None,
    model: ModelName = None,
    api_key: ApiKey = None,
) -> None:
    """Print the log10 probability of each sentence."""
    reading = reading_of(format, field, encoding)
    with open_target(target, model, api_key, tokenizer, normalize, follows_reloads=True) as opened:
        _print_scores(_answers(opened, "logprob", file, reading, bos=bos, eos=eos), as_json)


def next_words(
    target: Target,
    file: QueryFile = "-",
    k: Annotated[int, typer.Option("-k", "--k", min=1, help="How many words.")] = 10,
    prefix: Annotated[str, typer.Option(help="Give only words that start with this.")] = "",
    bos: Bos = False,
    as_json: AsJson = False,
    format: Format = "auto",
    field: Field = None,
    encoding: Encoding = None,
    tokenizer: TokenizerFile = None,
    normalize: Normalize = None,
    model: ModelName = None,
    api_key: ApiKey = None,
) -> None:
    """Print the likeliest words after each context, each with its log10 probability."""
    reading = reading_of(format, field, encoding)
    with open_target(target, model, api_key, tokenizer, normalize, follows_reloads=True) as opened:
        for _, result in _answers(opened, "next", file, reading, k=k, prefix=prefix, bos=bos):
            rows = zip(result.words, (row.tolist() for row in result.log10_probs), strict=True)
            if as_json:
                _write(json.dumps({"words": words, "log10_probs": probs}) for words, probs in rows)
            else:
                _write(
                    "\t".join(map("{} {:.6f}".format, map(_visible, words), probs))
                    for words, probs in rows
                )


_SINGULAR = {"perplexities": "perplexity"}


def _answers(
    model: Any, query: str, file: str, reading: "Reading", **options: Any
) -> Iterator[tuple["Block", Any]]:
    """Yield each block of a file's lines with its result, as they arrive."""
    from gramserve.io import Lines

    lines = Lines.ANSWERS if query == "logprob" else Lines.ONE_EACH
    bos, eos = options.get("bos", False), options.get("eos", False)
    blocks, warned = common.query_lines(model, file, reading, lines, bos=bos, eos=eos), False
    for block in MismatchWatch(model).following(blocks):
        if not warned and block.places and block.places.first_split:
            warned = True  # whoever pastes the answers beside the records must know
            log.warning(
                "%s: the record has several lines, and each gets an answer. With --json, an "
                "answer names its record.",
                f"{block.name}, {block.places.unit} {block.places.first_split}",
            )
        yield block, common.ask(model, query, block, **options)


def _print_scores(answers: Iterable[tuple["Block", Any]], as_json: bool) -> None:
    for block, result in answers:
        if not as_json:
            _write(map("{:.6f}".format, result.log10_probs.tolist()))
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
        _write(json.dumps(dict(zip(columns, row, strict=True))) for row in rows)


def _visible(word: str) -> str:
    """A character model's next word may be a blank, which would break the line apart."""
    return {" ": "<sp>", "\t": "<tab>", "\r": "<cr>", "\n": "<lf>"}.get(word, word)


def _write(lines: Iterable[str]) -> None:
    sys.stdout.write("\n".join([*lines, ""]))
    sys.stdout.flush()
