"""Telling a list of counts from a corpus, and choosing its fields of n-grams and of counts."""

import itertools
import re
from dataclasses import dataclass

from gramserve.io.records import names
from gramserve.io.records.base import Field, Records
from gramserve.io.sources import Reading

_TAG = re.compile(
    r"(nn|np|vv|vb|vd|vh|vm|jj|rr|ii|pp|cc|cs|dd|mc|xx)[a-z0-9]{0,3}|at1?|md|"  # CLAWS
    r"(NN|VB|JJ|RB|PRP|WP)[A-Z$]{0,2}|DT|IN|CC|CD|MD|TO|"  # the Penn Treebank
    r"(?i:noun|verb|adj|adv|pron|det|adp|num|[cs]?conj|propn|aux|punct|prep)"
)
_LONGEST_USUAL_NGRAM = 10
_FEW_ROWS, _MANY_ROWS = 5, 100


@dataclass(frozen=True)
class CountFields:
    words: list[Field]
    """One that holds the n-gram, or one for each word."""
    count: Field


def holds_counts(records: Records, reading: Reading) -> bool:
    """Whether the records are n-grams with counts. If they may be that or text, ask."""
    if reading.format == "counts" or reading.count_field or reading.thousands:
        return True
    if reading.format == "text" or (reading.field or "").endswith("-"):
        return False
    given = records.find(reading.field, "--field") if reading.field else None
    numbers = [field for field in records.may_be_counts() if field is not given]
    texts = [field for field in records.others() if not field.is_numeric]
    if not (given or texts):
        if numbers and (
            empty := [each for each in records.fields if each.sample and not each.values]
        ):
            raise records.refusal(
                f"{empty[0]} is empty, so the numbers are counts of nothing.",
                "Export the list again, with its n-grams.",
            )
        return len(records.others()) > 1
    named_text = records.named(names.TEXT)[:1]
    text = given or max(named_text or texts, key=lambda field: field.mean_words)
    are_ngrams = _are_ngrams(text)
    if any(field.is_named(names.COUNT) for field in numbers) and are_ngrams:
        return True
    if named_text:
        return False
    if text.is_named(names.NGRAM) and numbers:
        return True
    counts = [field for field in numbers if field.is_whole and not _are_labels(field)]
    if are_ngrams and counts:
        return True
    if given is None:
        _ask_if_unclear(records, text, are_ngrams, bool(numbers))
    return False


def _ask_if_unclear(records: Records, text: Field, are_ngrams: bool, has_numbers: bool) -> None:
    """Short phrases beside numbers are seldom a corpus, and two unnamed columns may be anything."""
    others = records.others(text)
    is_pair = len(others) == 1 and others[0].name is None and others[0].is_whole
    is_short = are_ngrams and not text.is_prose and any(field.is_numeric for field in others)
    if is_short or (is_pair and has_numbers):
        raise records.refusal(
            "its numbers may be counts, or just ids, labels or scores.",
            f"Pass --format=counts if they are counts, or else --field={text.spec} to train on "
            "the text.",
        )


def _are_ngrams(field: Field) -> bool:
    """Unlike sentences, n-grams have one length, or are short, or come with their parts."""
    phrases = set(field.phrases)
    lengths = list(map(len, field.phrases)) or [0]
    if field.is_prose and field.mean_words < 2:  # sentences without spaces
        return False
    if max(lengths) <= _LONGEST_USUAL_NGRAM:
        is_unlike_sentences = min(lengths) == max(lengths) or field.mean_words <= 3
        if is_unlike_sentences or not _FEW_ROWS <= len(lengths) < _MANY_ROWS:
            return True
    with_parts = sum(phrase[1:] in phrases or phrase[:-1] in phrases for phrase in phrases)
    return 4 * with_parts > len(phrases) or (len(set(lengths)) == 1 and len(lengths) >= _FEW_ROWS)


def _are_labels(field: Field) -> bool:
    """A list does not hold many n-grams that were never seen."""
    return len(set(field.values)) <= 10 and 4 * field.values.count("0") > len(field.values) > 3


def choose_counts(records: Records, reading: Reading) -> CountFields:
    given = records.find(reading.field, "--field") if reading.field else None
    if reading.count_field:
        count = records.find(reading.count_field, "--count-field")
    else:
        count = _count_field(records, given)
    return CountFields([given] if given else _word_fields(records, count), count)


def _count_field(records: Records, words: Field | None) -> Field:
    others = [each for each in records.others(words) if not _lies_within(each, words)]
    named = [field for field in others if field.is_named(names.COUNT)]
    whole = [field for field in others if field.is_whole]
    likely = [field for field in records.may_be_counts() if field in whole]
    if len(likely) == len(records.others()) and not named:  # the words are numbers too
        return likely[-1]
    numeric = [field for field in others if field.is_numeric]
    for candidates in ([each for each in named if each in whole], likely, named, whole, numeric):
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            raise records.refusal(
                f"it has {len(candidates)} columns of numbers, and any may be the counts.",
                "Name the right one with --count-field. For Google Books, pass --format=books.",
            )
    if len(others) == 2 - bool(words):  # reading it will name the line that has no count
        return others[-1]
    raise records.refusal(
        "it has no column of counts.", "Name it with --count-field, or pass --format=text."
    )


def _lies_within(field: Field, span: Field | None) -> bool:
    if span is None or not isinstance(span.key, slice) or not isinstance(field.key, int):
        return False
    return span.key.start <= field.key < (span.key.stop or field.key + 1)


def _word_fields(records: Records, count: Field) -> list[Field]:
    others = [field for field in records.fields if field is not count]
    for usual in (names.NGRAM, names.TEXT):
        phrases = [each for each in others if each.is_named(usual) and each.values]
        if len(phrases) == 1 and (
            phrases[0].mean_words > 1 or not phrases[0].is_named(names.PART_OF_NGRAM)
        ):
            return phrases
    if parts := [field for field in others if field.is_named(names.PART_OF_NGRAM)]:
        return _checked_words(records, parts, count)
    texts = [field for field in others if field.values and not field.is_numeric]
    place = records.fields.index(count)
    before = [field for field in texts if records.fields.index(field) < place]
    if words := before or texts:
        words += _sparse_after(records.fields[records.fields.index(words[-1]) + 1 :], count)
    numbers = [each for each in others if each.values and not each.numbers_rows(3)]
    return _checked_words(records, words or numbers or others, count)


def _sparse_after(columns: list[Field], count: Field) -> list[Field]:
    """A column for the later words of n-grams may have only numbers in the sample, or nothing."""
    return list(
        itertools.takewhile(
            lambda field: field is not count and field.name is None and "" in field.sample, columns
        )
    )


def _checked_words(records: Records, columns: list[Field], count: Field) -> list[Field]:
    """Several columns are the words of an n-gram only if each looks like a column of words."""
    if not columns:
        raise records.refusal("it has no column of n-grams.", "Name it with --field.")
    if len(columns) == 1:
        return columns
    words = list(itertools.takewhile(lambda field: _is_words(field, field is columns[0]), columns))
    if words == columns:
        return columns
    example = "-".join(
        dict.fromkeys(
            str(records.fields.index(each) + 1) for each in (words or columns[:1])[:1] + words[-1:]
        )
    )
    raise records.refusal(
        "it is not clear which columns make up the n-grams.",
        f"Name them, as in --field={example} --count-field={count.spec}",
    )


def _is_words(field: Field, is_first: bool) -> bool:
    """In a sorted list, the first word may stay the same throughout the sample."""
    distinct = set(field.values)
    if not distinct:
        return True
    if field.name is not None and field.is_named(names.PART_OF_NGRAM):
        return field.mean_words <= 1 or is_first
    are_tags = 2 * sum(_TAG.fullmatch(value) is not None for value in distinct) > len(distinct) > 1
    is_constant = len(distinct) == 1 and len(field.values) > _FEW_ROWS
    is_sorted_start = is_first and len(field.values) >= _MANY_ROWS
    return field.mean_words == 1 and not are_tags and (is_sorted_start or not is_constant)
