"""The first step of a build: from inputs of any kind to a table."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gramserve.building import plots
from gramserve.building.estimation.counting import count_ngrams
from gramserve.building.estimation.normalization import rescale
from gramserve.building.estimation.pair_counting import count_pairs
from gramserve.building.estimation.tuning import CANDIDATES, hold_out
from gramserve.building.estimation.vocabulary_limit import limit_corpus
from gramserve.building.flags import as_flag
from gramserve.building.limits import limit_words, word_limit_of
from gramserve.building.online.learner import learning_curve
from gramserve.building.option_rules import (
    builder_of,
    check_association,
    check_smoothing,
    check_without_counts,
    estimator_for,
    reading_of,
    tokenizer_of,
)
from gramserve.building.options import (
    ASSOCIATION,
    DEFAULT_ORDER,
    KNESER_NEY,
    STUPID_BACKOFF,
    WITTEN_BELL,
    Options,
    Report,
)
from gramserve.building.parsers.arpa import make_table, read_arpa
from gramserve.building.parsers.counts import read_counts
from gramserve.building.parsers.kenlm.listing import list_ngrams
from gramserve.building.parsers.kenlm.names import UNNAMED, name_words
from gramserve.building.parsers.model import table_of
from gramserve.building.parsers.text import Corpus, read_text
from gramserve.building.source import Input
from gramserve.building.table.table import Table
from gramserve.building.workspace import Workspace
from gramserve.container.reader import Container, is_kenlm_binary, is_model_file
from gramserve.errors import BuildError, quoted, warn
from gramserve.io.amounts import amount
from gramserve.io.readers import open_readers
from gramserve.io.summary import Summary
from gramserve.stores.kenlm.file import KenlmFile
from gramserve.stores.model_file import NgramFile
from gramserve.stores.protocol import Value
from gramserve.text import TOKENIZERS
from gramserve.text.batch import Text
from gramserve.text.characters import CODE_POINTS
from gramserve.text.tokenizer import Tokenizer
from gramserve.text.vocabulary import MARKERS, UNKNOWN, encode

_KEPT_BY_A_MODEL = (
    "unit",
    "tokenizer",
    "lowercase",
    "uppercase",
    "normalize",
    "process",
    "learning_curve",
)


def read_input(names: Sequence[str], work: Workspace, options: Options, report: Report) -> Input:
    source = read_ngrams(names, work, options, report)
    if not source.is_limited:
        limit_words(work, source, options, report)
    return source


def read_ngrams(
    names: Sequence[str],
    work: Workspace,
    options: Options,
    report: Report,
    *,
    as_part: bool = False,
) -> Input:
    """Read any input. The part of a mixture must have probabilities, and whole ones."""
    if options.estimator == ASSOCIATION:
        check_association(options)
    is_binary = len(names) == 1 and is_kenlm_binary(Path(names[0]))
    if options.format == "kenlm" or (options.format == "auto" and is_binary):
        if not is_binary:
            raise BuildError(
                "--format=kenlm takes one KenLM binary, as a file that is not compressed."
            )
        binary = KenlmFile(Path(names[0]), names[0])
        if as_part:
            _check_part(binary.name, binary.describe())
        return _read_kenlm(work, binary, options, report)
    if options.format == "auto" and len(names) == 1 and is_model_file(Path(names[0])):
        report(f"Reading {names[0]}")
        file = NgramFile(Container(Path(names[0]), names[0], verify=True))
        if as_part:
            _check_part(file.name, file.describe())
        source = _read_model(work, file, options)
        report(f"Read {file.name} as a gramserve model")
        report(f"Found {_describe(source.table)}")
        return source
    return _read_files(names, work, options, report, as_part)


def _check_part(name: str, info: dict[str, Any]) -> None:
    if info["quantization"] and "probs" in info["values"]:
        raise BuildError(
            f"{name} is quantised, so it is lossy and no longer sums to one. Mix the ARPA file or "
            "exact model that it was made from. Failing that, `gramserve export` it to ARPA and "
            "build that with --prune-entropy=0, which normalises it."
        )
    if "probs" not in info["values"]:
        raise BuildError(
            f"{name} holds counts alone, and its scores are not normalised. Build it with "
            "--estimator=kneser-ney, and mix that."
        )


def _read_files(
    names: Sequence[str], work: Workspace, options: Options, report: Report, as_part: bool
) -> Input:
    shares_field = options.vocabulary is not None and options.vocabulary_field is None
    found = open_readers(names, reading_of(options), report, shares_field=shares_field)
    summary, first = Summary(report), next(found)
    if as_part and first.kind != "arpa":
        raise BuildError(
            f"{first.name} is {first.kind}, and not a model. Make one of it with `gramserve "
            "build`, and mix that. Text to tune on goes after --tune."
        )
    readers = summary.following(itertools.chain([first], found))
    tokenizer, encoding = tokenizer_of(options), options.encoding
    if first.kind == "text":
        corpus = read_text(work, readers, encoding, tokenizer, bounded=not options.process)
        summary.report(corpus.describe(tokenizer))
        if limit := word_limit_of(options, tokenizer, report, field_is_taken=first.took_field):
            corpus = limit_corpus(work, corpus, limit)
            report(
                f"Kept {amount(corpus.vocabulary.size - len(MARKERS), 'word')}, and "
                f"{amount(int(corpus.frequencies[UNKNOWN]), 'token')} became <unk>"
            )
        return replace(_count_text(work, corpus, tokenizer, options, report), is_limited=True)
    if first.kind == "arpa":
        check_without_counts(options, "an ARPA file")
        table = read_arpa(work, (reader.source for reader in readers), report)
        summary.report(_describe(table))
        _check_order(options, table.order, "the ARPA file")
        return _ready_made(table, "arpa", options)
    if tokenizer.by_character:
        raise BuildError(
            f"{first.name} is read as counts, but --unit=char needs text or an ARPA file. If it is "
            "text, pass --format=text."
        )
    table, description = read_counts(work, readers, encoding, tokenizer, options.order, report)
    summary.report(description)
    source = _ready_made(table, estimator_for(options, STUPID_BACKOFF), options)
    return replace(source, took_field=first.took_field)


def _describe(table: Table) -> str:
    ngrams, words = sum(map(len, table.levels)), table.vocabulary.size - len(MARKERS)
    return f"{amount(ngrams, 'n-gram')} of {amount(words, 'word')}, up to order {table.order}"


def _read_kenlm(work: Workspace, file: KenlmFile, options: Options, report: Report) -> Input:
    check_without_counts(options, "a KenLM binary")
    _check_order(options, file.order, file.name)
    word_list = None if file.header.has_words else options.vocabulary
    names = name_words(file, word_list, options.encoding)
    listed = list_ngrams(work, file, names, report)
    report("Sorting n-grams")
    table = make_table(work, file.name, names.words, listed, file.order)
    if not file.header.has_words and (names.ids == UNNAMED).any():
        rescale(work, table, None)
    report(f"Read {file.name} as a KenLM binary")
    report(f"Found {_describe(table)}")
    asks_for_more = options.field or options.vocabulary_field or options.max_vocabulary
    is_limited = word_list is not None and not asks_for_more
    return replace(_ready_made(table, "arpa", options), is_limited=is_limited)


def _ready_made(table: Table, estimator: str, options: Options) -> Input:
    """Finish a table whose n-grams were listed, and not counted from text."""
    tokenizer = tokenizer_of(options)
    table.by_character, table.bounded = tokenizer.by_character, not options.process
    if tokenizer.subwords:
        tokenizer = tokenizer.fitted(table.vocabulary.freeze(literal_unknown=False), "the input")
    else:
        (_check_characters if table.by_character else _check_reachable)(table, tokenizer)
    return Input(table, tokenizer, estimator)


def _count_text(
    work: Workspace, corpus: Corpus, tokenizer: Tokenizer, options: Options, report: Report
) -> Input:
    order, bounded = options.order or DEFAULT_ORDER, not options.process
    estimator = estimator_for(options, WITTEN_BELL if tokenizer.by_character else KNESER_NEY)
    check_smoothing(options, estimator)
    if estimator == ASSOCIATION:
        report("Counting pairs")
        return Input(count_pairs(work, *corpus), tokenizer, estimator)
    if options.learning_curve:
        report("Measuring the learning curve")
        outcomes = (options.alphabet_size or CODE_POINTS) + bounded
        drawn = estimator if estimator in CANDIDATES else WITTEN_BELL
        plots.learning_curve(
            Path(options.learning_curve),
            list(learning_curve(corpus.tokens, order, bounded, drawn, outcomes)),
        )
    table = count_ngrams(work, *corpus, order, report, bounded=bounded)
    table.by_character = tokenizer.by_character
    return Input(table, tokenizer, estimator, complete=True, held_out=hold_out(corpus.tokens))


def _read_model(work: Workspace, file: NgramFile, options: Options) -> Input:
    """Its probabilities are kept, unless the options ask for others from its counts."""
    info, tokenizer = file.describe(), file.encoder.tokenizer
    asked = {name: getattr(options, name) for name in _KEPT_BY_A_MODEL}
    if options.tokenizer and options.tokenizer not in TOKENIZERS:
        own = tokenizer_of(options)
        if not tokenizer.rewrites:  # its words are pieces that it was given ready made
            tokenizer = own.fitted(file.vocabulary, file.name)
            info |= tokenizer.describe()
        if own.describe()["tokenizer_id"] == info.get("tokenizer_id"):
            asked["tokenizer"] = None
    for name, value in asked.items():
        if value and value != info.get(name):
            raise BuildError(
                f"{file.name} keeps its tokenizer, case and unit. {as_flag(name)} needs its text."
            )
    shorter = file.summary.has_counts and (options.order or file.summary.order) < file.summary.order
    if not shorter:
        _check_order(options, file.summary.order, file.name)
    if not file.summary.has_counts:
        check_without_counts(options, file.name)
    table, estimator = table_of(work, file), estimator_for(options, info["estimator"])
    same = estimator == info["estimator"]
    if ASSOCIATION in (estimator, info["estimator"]):
        if not same:
            raise BuildError(f"Pairs and n-grams are different counts. {estimator} needs the text.")
        check_association(options)
    if file.summary.has_probs and builder_of(options).counts_only and not options.values:
        warn(f"The {options.store} store holds counts alone, so scores will be by Stupid Backoff.")
    del table.levels[options.order or file.summary.order :]
    if shorter or not same or options.prune or options.smoothing_parameter or options.alphabet_size:
        table.drop(Value.PROB, Value.BACKOFF)
    parameter = info["smoothing_parameter"] if same else None
    is_whole = not (info["prune"] or file.metadata.get("incomplete"))
    complete = is_whole and not file.summary.bounded  # a stream's counts fall short at its ends
    return Input(
        table,
        tokenizer,
        estimator,
        info["prune"] and info["prune"][: table.order],
        complete,
        None,
        parameter,
        info["alphabet_size"],
        file.pairs,
        incomplete=bool(file.metadata.get("incomplete")),
    )


def _check_order(options: Options, order: int, source: str) -> None:
    if options.order not in (None, order):
        raise BuildError(
            f"--order is {options.order}, but {source} has order {order}, and its values hold only "
            "at that order. Leave --order out."
        )


def _check_characters(table: Table, tokenizer: Tokenizer) -> None:
    for word in map(table.vocabulary.word, range(len(MARKERS), table.vocabulary.size)):
        if len(tokenizer.shown(word)) > 1 and len(word) > 1:
            raise BuildError(f"The model has words, such as {quoted(word)}. Drop --unit=char.")


def _check_reachable(table: Table, tokenizer: Tokenizer) -> None:
    """Words that came ready made are not tokenised, but the queries for them will be."""
    if not tokenizer.rewrites:
        return
    vocabulary = table.vocabulary.freeze(literal_unknown=False)
    ids, offsets = encode(vocabulary, tokenizer.rewrite(Text.of_lines(vocabulary.listing())))
    lost = np.flatnonzero((np.diff(offsets) != 1) | (ids[offsets[:-1]] != range(vocabulary.size)))
    if len(lost):
        warn(
            f"With {' '.join(tokenizer.flags)}, queries change so that {len(lost):,} of the "
            f"model's words, such as {quoted(vocabulary.word(lost[0]))}, can never be asked for."
        )
