"""`gramserve mix`: the build pipeline, with a mixture of models as its input."""

import functools
import itertools
import os
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from gramserve.building.flags import takes
from gramserve.building.limits import limit_size, limit_words
from gramserve.building.mixing.held_out import HeldOut
from gramserve.building.mixing.interpolation import interpolate
from gramserve.building.mixing.options import MixArguments, weights_of
from gramserve.building.mixing.parts import read_parts
from gramserve.building.mixing.words import Words
from gramserve.building.option_rules import check_together, check_without_counts, reading_of
from gramserve.building.options import MIXTURE, ModelOptions, Options, Report
from gramserve.building.parsers.text import read_text
from gramserve.building.pipeline import build_table, prepared
from gramserve.building.source import Input
from gramserve.building.workspace import Workspace
from gramserve.errors import BuildError, InputError, warnings_held
from gramserve.io.files import display_name, list_inputs
from gramserve.io.readers import open_readers
from gramserve.io.summary import Summary


@takes(MixArguments)
def mix(arguments: MixArguments) -> dict[str, Any]:
    """Interpolate models linearly into one backoff model, and write it as `build` would.

    The keywords are the flags of `gramserve mix`; see docs/adapting.md. The result has `weights`.
    With `tune` it also has that text's `tokens`, its `perplexity` and `oov` under the mixture, and
    the same two for each of the `parts`. Raises `BuildError` for parts that cannot be mixed, and
    the errors of `build`.

    >>> gramserve.build("clinic.txt", "clinic.gslm", order=3)
    >>> gramserve.mix(["tiny.gslm", "clinic.gslm"], "mixed.gslm", weights=[0.75, 0.25])
    {'weights': [0.75, 0.25]}
    """
    models = _models_of(arguments)
    weights = weights_of(arguments, len(models))
    list_inputs(models)
    shared = {each.name: getattr(arguments, each.name) for each in fields(ModelOptions)}
    options = Options(**shared, encoding=arguments.encoding)
    check_together(options)
    check_without_counts(options, "a mixture")
    texts = [] if arguments.tune is None else _tuning_files(arguments)
    if not texts:
        options = replace(options, field=arguments.field)
    names, target, options = prepared([*models, *texts], Path(arguments.output), options)
    read = functools.partial(
        _read_mixture,
        names[: len(models)],
        weights,
        names[len(models) :],
        replace(arguments, progress=None),
    )
    return build_table(read, target, options, names)


def _models_of(arguments: MixArguments) -> list[str]:
    given = arguments.models
    models = [
        os.fspath(each) for each in ([given] if isinstance(given, str | os.PathLike) else given)
    ]
    if len(models) < 2:
        raise BuildError("Name two or more models to mix. To convert one, use `gramserve build`.")
    for folder in filter(os.path.isdir, models):
        raise BuildError(f"{folder} is a folder. Name a model that is one file, and not shards.")
    return models


def _tuning_files(arguments: MixArguments) -> list[str]:
    """List them, and refuse one that is empty or no text before the long work starts."""
    assert arguments.tune is not None
    names = list_inputs([arguments.tune])
    if all(map(os.path.isfile, names)):  # a pipe can be read only once
        with warnings_held():
            _open_text(names, arguments, lambda _: None)
    return names


def _open_text(names: list[str], arguments: MixArguments, report: Report) -> Any:
    readers = open_readers(names, reading_of(arguments), report)
    remedy = "--tune needs sentences like those that the model is for, one on each line."
    try:
        first = next(readers)
    except InputError as error:
        raise InputError(f"{error} {remedy}") from None
    if first.kind != "text":
        raise InputError(f"{first.name} looks like {first.kind}. {remedy}")
    return itertools.chain([first], readers)


def _read_mixture(
    models: list[str],
    weights: list[float],
    texts: list[str],
    arguments: MixArguments,
    work: Workspace,
    options: Options,
    report: Report,
) -> Input:
    parts = read_parts(models, work, options, report)
    tokenizer, alphabet_size = parts[0].tokenizer, parts[0].alphabet_size
    tables, findings = [part.table for part in parts], dict[str, Any]()
    del parts
    is_shared = arguments.unknown == "share"
    words = Words.of(tables, is_shared=is_shared, has_alphabet=alphabet_size is not None)
    if texts:
        summary, bounded = Summary(report), tables[0].bounded
        readers = summary.following(_open_text(texts, arguments, report))
        corpus = read_text(work, readers, arguments.encoding, tokenizer, bounded=bounded)
        summary.report(corpus.describe(tokenizer))
        report("Tuning the weights")
        held_out = HeldOut(work, display_name(texts[0]), corpus, bounded=bounded)
        scores = list(map(held_out.score, tables))
        weights = held_out.best_weights(scores, words)
        findings["tokens"] = held_out.tokens
        findings["parts"] = [
            {"model": os.fspath(name), **held_out.figures(each)}
            for name, each in zip(arguments.models, scores, strict=True)
        ]
    report("Mixing")
    table = interpolate(work, tables, words, weights, alphabet_size)
    source = Input(table, tokenizer, MIXTURE, alphabet_size=alphabet_size)
    limit_words(work, source, options, report)
    limit_size(work, source, options, report)
    figures = held_out.figures(held_out.score(source.table)) if texts else {}
    source.findings = {"weights": weights, **figures, **findings}
    return source
