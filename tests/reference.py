"""Plain, slow versions of what the engine does, which share no code with it."""

import math
import random
import re
from collections import Counter, defaultdict

BEGIN, END, UNKNOWN = "<s>", "</s>", "<unk>"


def words_of(text):
    return re.findall(r"[^ \t\r\n]+", text)


def make_corpus(seed, sentences, vocabulary=300):
    """Zipfian words that often follow one another in the same way, as in language."""
    rng = random.Random(seed)
    words = [f"w{i}" if i % 7 else f"é{i}longer-than-eight" for i in range(vocabulary)]
    weights = [1 / (rank + 1) for rank in range(vocabulary)]
    lines = []
    for _ in range(sentences):
        ids = rng.choices(range(vocabulary), weights, k=rng.randint(1, 14))
        for i in range(1, len(ids)):
            if rng.random() < 0.5:
                ids[i] = (ids[i - 1] * 7 + rng.randrange(2)) % vocabulary
        lines.append(" ".join(words[i] for i in ids))
    return lines


def count_ngrams(lines, order):
    counts = Counter()
    for words in filter(None, map(words_of, lines)):
        marked = [BEGIN, *words, END]
        for n in range(1, order + 1):
            counts.update(tuple(marked[i : i + n]) for i in range(len(marked) - n + 1))
    return counts


class Scorer:
    order: int

    def sentence(self, line, bos=True, eos=True):
        known = [word if self.knows(word) else UNKNOWN for word in words_of(line) + [END] * eos]
        words = [BEGIN] * bos + known
        return sum(
            self.word(tuple(words[max(0, i - self.order + 1) : i + 1]))
            for i in range(bos, len(words))
        )


class Backoff(Scorer):
    """`entries` maps an n-gram to its log10 probability and backoff."""

    def __init__(self, entries, order):
        self.entries, self.order = {(UNKNOWN,): (-100, 0)} | entries, order

    def knows(self, word):
        return (word,) in self.entries

    def word(self, ngram):
        if ngram in self.entries:
            return self.entries[ngram][0]
        return self.entries.get(ngram[:-1], (0, 0))[1] + self.word(ngram[1:])

    def arpa(self):
        orders = [[g for g in self.entries if len(g) == n] for n in range(1, self.order + 1)]
        lines = ["\\data\\", *(f"ngram {n}={len(grams)}" for n, grams in enumerate(orders, 1))]
        for n, grams in enumerate(orders, 1):
            lines += ["", f"\\{n}-grams:"]
            for gram in grams:
                prob, backoff = self.entries[gram]
                lines.append(f"{prob}\t{' '.join(gram)}" + f"\t{backoff}" * (n < self.order))
        return "\n".join([*lines, "", "\\end\\", ""])


class StupidBackoff(Scorer):
    def __init__(self, counts, order):
        self.counts, self.order = counts, order
        self.tokens = sum(c for gram, c in counts.items() if len(gram) == 1 and gram != (BEGIN,))

    def knows(self, word):
        return (word,) in self.counts

    def word(self, ngram):
        if ngram in self.counts:
            return math.log10(self.counts[ngram] / self.counts.get(ngram[:-1], self.tokens))
        return math.log10(0.4) + self.word(ngram[1:]) if len(ngram) > 1 else -100


class WithMemory(Scorer):
    """The formula of docs/memories.md, over any scorer. `sentences` are lists of tokens."""

    def __init__(self, base, sentences, k=6, bounded=True):
        self.base, self.order, self.k = base, base.order, k
        self.after = defaultdict(Counter)
        for tokens in sentences:
            marked = [BEGIN, *tokens, END] if bounded else list(tokens)
            for end in range(bounded, len(marked)):
                for start in range(max(end - self.order + 1, 0), end + 1):
                    self.after[tuple(marked[start:end])][marked[end]] += 1

    def knows(self, word):
        return self.base.knows(word) or word in self.after[()]

    def word(self, ngram):
        *context, word = ngram
        for_base = tuple(each if self.base.knows(each) else UNKNOWN for each in ngram)
        p = 10 ** self.base.word(for_base) if self.base.knows(word) else 0
        for length in range(len(ngram)):
            counts = self.after[tuple(context[len(context) - length :])]
            if not counts:
                break
            weight = self.k * len(counts)
            p = (counts[word] + weight * p) / (counts.total() + weight)
        return math.log10(p)


def kneser_ney(lines, order, prune=None):
    """Chen and Goodman's equations, with dictionaries."""
    counts, prune = count_ngrams(lines, order), prune or [0] * order
    adjusted = Counter({g: c for g, c in counts.items() if len(g) == order or g[0] == BEGIN})
    adjusted.update(gram[1:] for gram in counts if len(gram) > 1)
    adjusted[BEGIN,], adjusted[UNKNOWN,] = 0, adjusted[UNKNOWN,]

    def kept(gram):
        return counts[gram] > prune[len(gram) - 1] or gram in ((BEGIN,), (END,), (UNKNOWN,))

    probs = {(): 1 / (sum(len(gram) == 1 and kept(gram) for gram in adjusted) - 1)}
    backoffs = {}
    for n in range(1, order + 1):
        level = {gram: count for gram, count in adjusted.items() if len(gram) == n}
        seen, discounts = Counter(level.values()), [0, 0.5, 1, 1.5]
        if seen[1] and seen[2] and seen[3]:
            y = seen[1] / (seen[1] + 2 * seen[2])
            own = [k - (k + 1) * y * seen[k + 1] / seen[k] for k in (1, 2, 3)]
            discounts = [0, *own] if min(own) > 0 else discounts
        totals, taken = Counter(), defaultdict(float)
        for gram, count in level.items():
            totals[gram[:-1]] += count
            taken[gram[:-1]] += discounts[min(count, 3)] if kept(gram) else count
        backoffs |= {context: taken[context] / total for context, total in totals.items()}
        for gram, count in level.items():
            if kept(gram):
                own = (count - discounts[min(count, 3)]) / totals[gram[:-1]]
                probs[gram] = own + backoffs[gram[:-1]] * probs[gram[1:]]
    probs[BEGIN,] = 1
    entries = {g: (math.log10(p), math.log10(backoffs.get(g, 1))) for g, p in probs.items() if g}
    return Backoff(entries, order)


class Interpolated:
    """A character model by Witten-Bell or Dirichlet, from Carpenter's equations."""

    def __init__(
        self, text, order, process, estimator=None, smoothing_parameter=1, alphabet_size=1
    ):
        self.order, self.process, self.estimator = order, process, estimator
        self.parameter, self.outcomes = smoothing_parameter, alphabet_size + (not process)
        self.counts = Counter()
        for marked in map(self.marked, [text] if process else filter(None, text.split("\n"))):
            for n in range(1, order + 1):
                self.counts.update(marked[i : i + n] for i in range(len(marked) - n + 1))

    def marked(self, line):
        return tuple(line) if self.process else (BEGIN, *line, END)

    def probability(self, ngram):
        lower = self.probability(ngram[1:]) if len(ngram) > 1 else 1 / self.outcomes
        after = [c for g, c in self.counts.items() if g[:-1] == ngram[:-1] and g != (BEGIN,)]
        if not after:
            return lower
        extra = self.parameter * (len(after) if self.estimator == "witten-bell" else 1)
        share = sum(after) / (sum(after) + extra)
        return share * self.counts[ngram] / sum(after) + (1 - share) * lower

    def sentence(self, line):
        marked = self.marked(line)
        ends = range(1 + (not self.process), len(marked) + 1)
        return sum(
            math.log10(self.probability(marked[max(end - self.order, 0) : end])) for end in ends
        )
