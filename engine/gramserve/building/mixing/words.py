"""The words of a mixture, and what each part gives to those that it lacks.

A part's <unk> stands for all the words that the part lacks. Were that probability left to the
mixture's <unk>, a small part would make an unknown word likelier than most of the real ones.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from gramserve.arrays import Floats, Ints
from gramserve.building.estimation.masses import from_logs
from gramserve.building.table.table import Table
from gramserve.stores.protocol import Value
from gramserve.text.interner import Interner
from gramserve.text.vocabulary import UNKNOWN


class Words(NamedTuple):
    vocabulary: Interner
    ids: list[Ints]
    """For each part, the ids in `vocabulary` of its own words."""
    shares: list[Floats]
    """For each part and word, the share that the word gets of what the part scores it as."""
    is_shared: bool
    """Whether a word that a part lacks gets a share of its <unk>, and not zero."""

    @classmethod
    def of(cls, parts: list[Table], *, is_shared: bool, has_alphabet: bool) -> Self:
        """Unite the parts' vocabularies, and work out each part's share for each word.

        With an alphabet, <unk> already has the probability of each single unseen token.
        """
        vocabulary = Interner()
        ids = [vocabulary.intern(*part.vocabulary.words()).astype(np.int64) for part in parts]
        shares = []
        for own in ids:
            lacked = vocabulary.size - len(own)
            equal_share = 1.0 if has_alphabet else 1 / (lacked + 1)
            share = np.full(vocabulary.size, equal_share if is_shared else 0.0)
            share[own] = 1
            share[UNKNOWN] = equal_share if is_shared else 1
            shares.append(share)
        return cls(vocabulary, ids, shares, is_shared)

    def likeliest_first(self, parts: list[Table], weights: Sequence[float]) -> "Words":
        """Number the words again, by the weighted sum of their probabilities in the parts."""
        probs = np.zeros(self.vocabulary.size)
        for part, own, weight in zip(parts, self.ids, weights, strict=True):
            probs[own] += weight * from_logs(part.levels[0].values[Value.PROB].array)
        vocabulary, new_ids = self.vocabulary.by_weight(probs)
        old_ids = np.argsort(new_ids)
        ids, shares = [new_ids[own] for own in self.ids], [own[old_ids] for own in self.shares]
        return Words(vocabulary, ids, shares, self.is_shared)
