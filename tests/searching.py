"""What an index must answer, by looking at every position of every document."""

import math
from collections import Counter

END = "</s>"


def places(documents, phrase):
    return [
        (number, start)
        for number, words in enumerate(documents)
        for start in range(len(words) - len(phrase) + 1)
        if phrase and words[start : start + len(phrase)] == phrase
    ]


def ranked(counts, k):
    def key(pair):
        return -pair[1], [(word or "").encode() for word in pair[0]]

    return sorted(counts.items(), key=key)[:k]


def next_words(documents, context, k, prefix="", bos=False):
    """Give the words, their counts, their log probabilities and the length of the suffix used."""
    marked, context = [[None, *words, None] for words in documents], [None] * bos + context
    for length in range(len(context), -1, -1):
        suffix = context[len(context) - length :]
        following = Counter(
            (words[end],)
            for words in marked
            for end in range(max(length, 1), len(words))
            if words[end - length : end] == suffix
        )
        if following:
            break
    fitting = {w: n for w, n in following.items() if (w[0] or "").startswith(prefix)}
    best = ranked(fitting, k)
    scores = [math.log10(count / following.total()) for _, count in best]
    return [word or END for (word,), _ in best], [count for _, count in best], scores, length


def phrases(documents, slots, k):
    """A slot is a list of words, or None for any."""
    windows = (
        tuple(words[start : start + len(slots)])
        for words in documents
        for start in range(len(words) - len(slots) + 1)
    )
    counts = Counter(
        window
        for window in windows
        if slots and all(slot is None or w in slot for w, slot in zip(window, slots, strict=True))
    )
    best = ranked(counts, k)
    return [" ".join(words) for words, _ in best], [count for _, count in best]


def as_pattern(slots):
    return " ".join(
        "?" if slot is None else slot[0] if len(slot) == 1 else f"[{' '.join(slot)}]"
        for slot in slots
    )


def overlap(documents, text, min_length):
    """Give the longest match, the share and the maximal spans."""
    matching = {
        (start, end): count
        for start in range(len(text))
        for end in range(start + 1, len(text) + 1)
        if (count := len(places(documents, text[start:end])))
    }
    spans = [
        {"start": start, "length": end - start, "count": count}
        for (start, end), count in matching.items()
        if end - start >= min_length
        and (start - 1, end) not in matching
        and (start, end + 1) not in matching
    ]
    covered = {i for start, end in matching if end - start >= min_length for i in range(start, end)}
    longest = max((end - start for start, end in matching), default=0)
    return longest, len(covered) / max(len(text), 1), spans


def check_find(index, documents, phrase, window):
    found = index.find([" ".join(phrase)], k=5000, window=window)
    (matches,), expected = found.matches, places(documents, phrase)
    assert found.counts.tolist() == [len(expected)]
    assert sorted((each["document"], each["position"]) for each in matches) == expected
    for each in matches:
        words, start = documents[each["document"]], each["position"]
        assert each["before"].split() == words[max(start - window, 0) : start]
        assert each["after"].split() == words[start + len(phrase) :][:window]
    return matches


def check_next(index, documents, contexts, k, prefix="", bos=False):
    found = index.next(list(map(" ".join, contexts)), k=k, prefix=prefix, bos=bos)
    for i, context in enumerate(contexts):
        words, counts, scores, length = next_words(documents, context, k, prefix, bos)
        assert (found.words[i], found.counts[i].tolist()) == (words, counts)
        assert found.context_lengths[i] == length
        assert all(map(math.isclose, found.log10_probs[i], scores))


def check_phrases(index, documents, patterns, k):
    found = index.phrases(list(map(as_pattern, patterns)), k=k)
    for i, slots in enumerate(patterns):
        assert (found.phrases[i], found.counts[i].tolist()) == phrases(documents, slots, k)


def check_overlap(index, documents, texts, min_length):
    found = index.overlap(list(map(" ".join, texts)), min_length=min_length, details=True)
    answers = zip(found.longest.tolist(), found.shares.tolist(), found.spans, strict=True)
    assert list(answers) == [overlap(documents, text, min_length) for text in texts]
    assert (found.tokens, found.token_counts.tolist()) == (texts, list(map(len, texts)))


def check_every_query(index, documents):
    """For the documents of `reference.make_corpus`."""
    longest = max(documents, key=len)
    asked = [longest, longest[1:4], ["w1"], ["w1", "zebra"], [], documents[-1][-2:]]
    assert index.count(list(map(" ".join, asked))).tolist() == [
        len(places(documents, each)) for each in asked
    ]
    for phrase in (longest[:2], documents[-1]):
        matches = check_find(index, documents, phrase, 3)
        assert index.find([" ".join(phrase)], k=4, offset=2, window=3).matches == [matches[2:6]]
    check_next(index, documents, asked, 5)
    check_next(index, documents, asked, 3, "w1", bos=True)
    patterns = [[None], [None, ["w1"]], [["w1", "w2"], None, None], [None, None, longest[-1:]]]
    check_phrases(index, documents, patterns, 7)
    check_overlap(index, documents, [[*longest[:9], "zebra", *documents[-1][:9]], []], 3)
