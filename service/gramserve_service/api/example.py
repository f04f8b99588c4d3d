"""The text that the console opens with. It comes from the model, which thus knows its words."""

import numpy as np

import gramserve
from gramserve_service.api.catalog import ServedModel

_MARKERS = "<unk>", "<s>", "</s>"
_NOT_IN_A_LINE = {*_MARKERS, "\n", "\r"}
_FEWEST, _MOST, _MOST_CHARACTERS = 5, 16, 32
_CANDIDATES = 100
_ENGLISH = ["the", "value", "of", "the", "expression"]


def example_of(served: ServedModel) -> list[str]:
    """Give the tokens of a likely sentence, or just common words if the model cannot rank any."""
    try:
        if {"next", "score"} & set(served.info["queries"]) and "pairs" not in served.info:
            return _likely_sentence(served)
        return [word for word in _commonest(served) if _has_letter(word)][:_FEWEST]
    except gramserve.QueryError:  # a KenLM binary may not hold its words
        return _ENGLISH


def _likely_sentence(served: ServedModel) -> list[str]:
    """Take the likeliest token each time. No run comes twice, or it would go round in a loop."""
    tokens: list[str] = []
    most, run = (_MOST_CHARACTERS, 4) if served.info["unit"] == "char" else (_MOST, 1)
    while len(tokens) < most:
        ranked = _ranked_after(served, tokens)
        if ranked[:1] == ["</s>"] and len(tokens) >= _FEWEST:
            break
        used = {tokens[i] for i in range(run, len(tokens)) if tokens[i - run : i] == tokens[-run:]}
        allowed = [word for word in ranked if word not in used and word not in _NOT_IN_A_LINE]
        if len(tokens) < 2:
            allowed = list(filter(_has_letter, allowed)) or allowed
        if not allowed:
            break
        tokens.append(allowed[0])
    return tokens


def _ranked_after(served: ServedModel, tokens: list[str]) -> list[str]:
    if "next" in served.info["queries"]:
        bos = "logprob" in served.info["queries"]
        return served.model.next([tokens], k=_CANDIDATES, bos=bos).words[0]
    words = [*_commonest(served), "</s>"]
    scores = served.model.score([[*tokens, word] for word in words]).log10_probs
    return [words[place] for place in np.argsort(-scores, kind="stable")]


def _commonest(served: ServedModel) -> list[str]:
    """After the markers, a model numbers its words by frequency."""
    encoder = served.backend.encoder
    words = encoder.words(np.arange(min(encoder.vocabulary.size, _CANDIDATES)))
    return [word for word in words if word not in _MARKERS]


def _has_letter(word: str) -> bool:
    return any(map(str.isalpha, word))
