"""How a model of words writes text: its case, and what it does with punctuation."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from gramserve_client._fusion.spelling import is_letter

Case: TypeAlias = Literal["in lower case", "in capitals", "in mixed case"]
Punctuation: TypeAlias = Literal["no punctuation", "punctuation apart", "punctuation attached"]

_NOTABLE = 0.01
"""The share of the unigrams' probability that shows a habit, and not a few stray words."""
_TAG = re.compile(r"<.*>|\[.*\]|\{.*\}|\+\+.*\+\+|![A-Z]+")
"""A word such as <unk> or [noise], whose spelling says nothing of the others'."""
_STOPS = ".,;:!?。，、！？।،"
APOSTROPHES = "'’"


@dataclass(frozen=True)
class WordStyle:
    """Called with a decoder's text, it gives that text as the model's corpus would have it."""

    case: Case
    punctuation: Punctuation
    words: Mapping[str, float]
    """The model's vocabulary, which decides about marks inside a word."""

    def __repr__(self) -> str:
        return f"words {self.case}, with {self.punctuation}"

    def __call__(self, text: str) -> str:
        text = self.cased(text)
        if self.punctuation == "punctuation attached":
            return text
        stretches = text.split()
        return " ".join(
            word for each in stretches for word in ([each] if each.isalnum() else self._cut(each))
        )

    @property
    def changes_text(self) -> bool:
        return (self.case, self.punctuation) != ("in mixed case", "punctuation attached")

    def cased(self, text: str) -> str:
        if self.case == "in mixed case":
            return text
        return text.lower() if self.case == "in lower case" else text.upper()

    def _cut(self, stretch: str) -> list[str]:
        """Cut the text between two blanks into words."""
        letters = [place for place, character in enumerate(stretch) if is_letter(character)]
        if not letters:
            return self._marks(stretch)
        start, end = letters[0], letters[-1] + 1
        inner = self._cut_inside(stretch[start:end])
        return [*self._marks(stretch[:start]), *inner, *self._marks(stretch[end:])]

    def _marks(self, marks: str) -> list[str]:
        if self.punctuation == "no punctuation":
            return []
        return [marks] if marks in self.words else list(marks)

    def _cut_inside(self, word: str) -> list[str]:
        """A word such as e-mail or don't stays whole if the model has it so."""
        plain = word.replace(APOSTROPHES[1], "'")
        for whole in (word, plain):
            if whole in self.words:
                return [whole]
        for place, character in enumerate(plain):
            if not is_letter(character) and character != "'":
                before, after = self._cut(plain[:place]), self._cut(plain[place + 1 :])
                return [*before, *self._marks(character), *after]
        if (place := plain.rfind("'")) > 0:
            for cut in (place - 1, place, place + 1):  # as in do n't, it 's and l' eau
                first, second = plain[:cut], plain[cut:]
                if first and (first if cut > place else second) in self.words:
                    return [first, second]
        return [plain]


def styles_of(info: Mapping[str, Any], words: Mapping[str, float]) -> tuple[WordStyle, WordStyle]:
    """Give the style of a model's words, and the part of it that the model does not apply itself.

    `words` has each word's log10 probability.
    """
    shares = {word: 10**score for word, score in words.items() if not _TAG.fullmatch(word)}
    own_case: Case | None = None
    if info["lowercase"] or info["uppercase"]:
        own_case = "in lower case" if info["lowercase"] else "in capitals"
    cuts_itself = info["tokenizer"] == "basic"
    case = own_case or _case_of(shares)
    punctuation = "punctuation apart" if cuts_itself else _punctuation_of(shares)
    left = WordStyle(
        "in mixed case" if own_case else case,
        "punctuation attached" if cuts_itself else punctuation,
        words,
    )
    return WordStyle(case, punctuation, words), left


def _case_of(shares: Mapping[str, float]) -> Case:
    with_capitals = sum(share for word, share in shares.items() if word != word.lower())
    with_small = sum(share for word, share in shares.items() if word != word.upper())
    if with_capitals < _NOTABLE * with_small:
        return "in lower case"
    return "in capitals" if with_small < _NOTABLE * with_capitals else "in mixed case"


def _punctuation_of(shares: Mapping[str, float]) -> Punctuation:
    stopped = [(word, share) for word, share in shares.items() if word and word[-1] in _STOPS]
    apart = sum(share for word, share in stopped if not word.strip(_STOPS))
    attached = sum(share for word, share in stopped if len(word.strip(_STOPS)) > 1)
    if max(apart, attached) < _NOTABLE * sum(shares.values()):
        return "no punctuation"
    return "punctuation apart" if apart > attached else "punctuation attached"
