"""Plain versions of mixing, entropy pruning and renormalising, on `reference.Backoff` models."""

import gzip
import math
import operator
import warnings
from collections import defaultdict

import gramserve
from tests.reference import BEGIN, END, UNKNOWN, Backoff, words_of


def read_arpa(path):
    data = path.read_bytes()
    entries, order = {}, 0
    for line in (gzip.decompress(data) if path.suffix == ".gz" else data).decode().split("\n"):
        if line.endswith("-grams:"):
            order = int(line[1:-7])
        elif order and len(fields := words_of(line)) > order:
            backoff = float(fields[-1]) if len(fields) > order + 1 else 0.0
            entries[tuple(fields[1 : order + 1])] = float(fields[0]), backoff
    return Backoff(entries, order)


def listed(path):
    """Read any model that can be exported."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gramserve.BuildWarning)
        gramserve.export(path, path.with_suffix(".listed"), format="arpa")
    return read_arpa(path.with_suffix(".listed"))


def words(model):
    return [gram[0] for gram in model.entries if len(gram) == 1 and gram != (BEGIN,)]


def probability(model, ngram):
    """It is 0 if the model lacks the last word."""
    if not model.knows(ngram[-1]):
        return 0.0
    known = tuple(word if model.knows(word) else UNKNOWN for word in ngram)
    return 10 ** model.word(known[-model.order :])


def total(model, context):
    """Add up every word's probability, one by one."""
    return math.fsum(probability(model, (*context, word)) for word in words(model))


def contexts(model):
    return [(), *(gram for gram in model.entries if len(gram) < model.order and gram[-1] != END)]


def check_sound(model, every=1):
    """It is closed, and its contexts sum to one."""
    for gram in model.entries:
        assert len(gram) == 1 or (gram[1:] in model.entries and gram[:-1] in model.entries), gram
    for context in contexts(model)[::every]:
        assert abs(total(model, context) - 1) < 1e-5, context


def check_same(ours, theirs, tolerance=1e-5):
    assert ours.entries.keys() == theirs.entries.keys()
    for gram, (prob, backoff) in theirs.entries.items():
        assert gram == (BEGIN,) or abs(ours.entries[gram][0] - prob) <= tolerance, gram
        assert abs(ours.entries[gram][1] - backoff) <= tolerance, gram


def masses(probs):
    """For each context, what its words leave, and what they leave after its suffix."""
    left = defaultdict(lambda: [1.0, 1.0])
    for gram, prob in probs.items():
        if len(gram) > 1:
            left[gram[:-1]][0] -= prob
            left[gram[:-1]][1] -= probs[gram[1:]]
    return left


def with_backoffs(probs, order):
    left = masses(probs)
    entries = {g: (math.log10(p), math.log10(left[g][0] / left[g][1])) for g, p in probs.items()}
    return Backoff(entries, order)


def in_mixture(parts, unknown="share"):
    """Give a function for what each part gives an n-gram in their mixture."""
    every_word = {word for part in parts for word in words(part)} | {UNKNOWN}
    sharing = [
        sum(word == UNKNOWN or not part.knows(word) for word in every_word) for part in parts
    ]

    def of_part(part, among, gram):
        if unknown == "zero" or (part.knows(gram[-1]) and gram[-1] != UNKNOWN):
            return probability(part, gram)
        return probability(part, (*gram[:-1], UNKNOWN)) / among

    return lambda gram: [of_part(*each, gram) for each in zip(parts, sharing, strict=True)]


def mix(parts, weights, unknown="share"):
    grams, each = {gram for part in parts for gram in part.entries}, in_mixture(parts, unknown)
    probs = {gram: sum(map(operator.mul, weights, each(gram))) for gram in grams}
    return with_backoffs(probs, max(part.order for part in parts))


def rises(model, counts=None):
    """Take out each n-gram alone, and add up the relative entropy over all the words."""
    probs = {gram: 10**prob for gram, (prob, _) in model.entries.items()}
    left, found = masses(probs), {}
    tokens = counts and sum(n for g, n in counts.items() if len(g) == 1 and g != (BEGIN,))
    for gram in (gram for gram in probs if len(gram) > 1):
        context = gram[:-1]
        backoff = (left[context][0] + probs[gram]) / (left[context][1] + probs[gram[1:]])
        entropy = 0.0
        for word in words(model):
            before = probability(model, (*context, word))
            if word == gram[-1] or (*context, word) not in probs:
                after = backoff * probability(model, (*context[1:], word))
                entropy += before * math.log(before / after)
        prefixes = [context[: n + 1] for n in range(len(context))]
        share = math.prod(probs[(END,) if each == (BEGIN,) else each] for each in prefixes)
        found[gram] = math.expm1(entropy * (counts[context] / tokens if counts else share))
    return found


def closure(grams):
    return {g[i:j] for g in grams for i in range(len(g)) for j in range(i + 1, len(g) + 1)}
