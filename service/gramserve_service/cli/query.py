"""`gramserve score`, `count`, `logprob` and `next`: one item a line in, one answer a line out."""

import dataclasses
import json
import sys
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from gramserve_service.cli import common
from gramserve_service.cli.common import (
    ApiKey,
    AsJson,
    Bos,
    Encoding,
    Eos,
    ModelName,
    QueryFile,
    Target,
)


def score(
    target: Target,
    file: QueryFile = "-",
    as_json: AsJson = False,
    encoding: Encoding = None,
    model: ModelName = None,
    api_key: ApiKey = None,
) -> None:
    """Print the log10 probability of each n-gram's last word."""
    with common.open_target(target, model, api_key) as opened:
        _print_scores(common.answers(opened, "score", file, encoding), as_json)


def count(
    target: Target,
    file: QueryFile = "-",
    encoding: Encoding = None,
    model: ModelName = None,
    api_key: ApiKey = None,
) -> None:
    """Print how often each n-gram occurs in the corpus."""
    with common.open_target(target, model, api_key) as opened:
        for counts in common.answers(opened, "count", file, encoding):
            _write(map(str, counts.tolist()))


def logprob(
    target: Target,
    file: QueryFile = "-",
    bos: Bos = True,
    eos: Eos = True,
    as_json: AsJson = False,
    encoding: Encoding = None,
    model: ModelName = None,
    api_key: ApiKey = None,
) -> None:
    """Print the log10 probability of each sentence."""
    with common.open_target(target, model, api_key) as opened:
        _print_scores(common.answers(opened, "logprob", file, encoding, bos=bos, eos=eos), as_json)


def next_words(
    target: Target,
    file: QueryFile = "-",
    k: Annotated[int, typer.Option("-k", "--k", min=1, help="How many words.")] = 10,
    prefix: Annotated[str, typer.Option(help="Give only words that start with this.")] = "",
    bos: Bos = False,
    as_json: AsJson = False,
    encoding: Encoding = None,
    model: ModelName = None,
    api_key: ApiKey = None,
) -> None:
    """Print the likeliest words after each context, each with its log10 probability."""
    with common.open_target(target, model, api_key) as opened:
        for result in common.answers(opened, "next", file, encoding, k=k, prefix=prefix, bos=bos):
            rows = zip(result.words, (row.tolist() for row in result.log10_probs), strict=True)
            if as_json:
                _write(json.dumps({"words": words, "log10_probs": probs}) for words, probs in rows)
            else:
                _write(
                    "\t".join(map("{} {:.6f}".format, map(_visible, words), probs))
                    for words, probs in rows
                )


_SINGULAR = {"perplexities": "perplexity"}


def _print_scores(results: Iterable[Any], as_json: bool) -> None:
    for result in results:
        if not as_json:
            _write(map("{:.6f}".format, result.log10_probs.tolist()))
            continue
        columns = {
            _SINGULAR.get(name, name.removesuffix("s")): values.tolist()
            for name, values in dataclasses.asdict(result).items()
            if values is not None
        }
        rows = zip(*columns.values(), strict=True)
        _write(json.dumps(dict(zip(columns, row, strict=True))) for row in rows)


def _visible(word: str) -> str:
    """A character model's next word may be a blank, which would break the line apart."""
    return {" ": "<sp>", "\t": "<tab>", "\r": "<cr>", "\n": "<lf>"}.get(word, word)


def _write(lines: Iterable[str]) -> None:
    sys.stdout.write("\n".join([*lines, ""]))
    sys.stdout.flush()
