"""The steps that make a model smaller: by its words, and by relative entropy."""

import os

from gramserve.building.estimation.entropy_pruning import prune_by_entropy
from gramserve.building.estimation.vocabulary_limit import WordLimit, limit_counts, limit_model
from gramserve.building.options import ASSOCIATION, Options, Report
from gramserve.building.source import Input
from gramserve.building.workspace import Workspace
from gramserve.errors import BuildError
from gramserve.io.amounts import amount
from gramserve.io.word_list import read_word_list
from gramserve.stores.protocol import Value
from gramserve.text.tokenizer import Tokenizer
from gramserve.text.vocabulary import MARKERS


def word_limit_of(
    options: Options, tokenizer: Tokenizer, report: Report, *, field_is_taken: bool
) -> WordLimit | None:
    """Give the limit that --vocabulary and --max-vocabulary ask for, or None if neither is set.

    --field applies to the word list unless the input has taken it.
    """
    if options.vocabulary is None and options.max_vocabulary is None:
        return None
    listed = None
    if options.vocabulary is not None:
        field = options.vocabulary_field or (None if field_is_taken else options.field)
        name, spec = os.fspath(options.vocabulary), None if field is None else str(field)
        listed = read_word_list(name, spec, options.encoding, tokenizer, report)
    return WordLimit(listed, options.max_vocabulary, tokenizer.by_character)


def limit_words(work: Workspace, source: Input, options: Options, report: Report) -> None:
    """Limit the vocabulary of a table that was read as n-grams, if the options ask for that.

    Text does not come here, as it is limited before it is counted.
    """
    table = source.table
    limit = word_limit_of(options, source.tokenizer, report, field_is_taken=source.took_field)
    if limit is None:
        return
    if table.adjacent is not None or (source.estimator == ASSOCIATION and source.pairs):
        raise BuildError("An association model's words cannot be changed. Build from the text.")
    report("Limiting the vocabulary")
    if table.holds(Value.PROB):
        limit_model(work, table, limit, source.alphabet_size)
        source.incomplete = True
    else:
        limit_counts(work, table, limit)
    report(f"Kept {amount(table.vocabulary.size - len(MARKERS), 'word')}")


def limit_size(work: Workspace, source: Input, options: Options, report: Report) -> None:
    """Prune by relative entropy, if that is asked for and not yet done."""
    asked = options.prune_entropy, options.max_ngrams
    if asked == (None, None) or source.entropy_threshold is not None:
        return
    table = source.table
    if not table.holds(Value.PROB):
        raise BuildError(
            "Pruning by entropy needs probabilities, and this model holds counts alone. Add "
            "--estimator=kneser-ney, or cut off rare n-grams with --prune."
        )
    report("Pruning by relative entropy")
    before = sum(map(len, table.levels))
    source.entropy_threshold = prune_by_entropy(work, table, source.alphabet_size, *asked)
    source.incomplete = True
    report(
        f"Kept {sum(map(len, table.levels)):,} of {amount(before, 'n-gram')}, at "
        f"--prune-entropy {source.entropy_threshold!r}"
    )
