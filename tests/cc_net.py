"""A plain version of cc_net's recipe, with its steps one after another and each done its way."""

import re
import unicodedata

_WEIRD = "，。、„”“«»１」「《》´∶：？！（）；–—．～’…━〈〉【】％►"
_PLAIN = [*',.,""""""""""', *"'::?!();-", " - ", ". ", "~", "'", "...", *"-<>[]%-"]
_PUNCTUATION = dict(zip(_WEIRD, _PLAIN, strict=True))
_DIGIT, _CONTROL = re.compile(r"\d"), re.compile("[\x00-\x1f\x7f-\x9f]")


def cc_net_normalize(text):
    decomposed = unicodedata.normalize("NFD", text.strip().lower())
    text = "".join([each for each in decomposed if unicodedata.category(each) != "Mn"])
    text = "".join(_PUNCTUATION.get(each, each) for each in _DIGIT.sub("0", text))
    return _CONTROL.sub("", text)


def recipe_perplexity(model, pieces):
    """Score a document's pieces with a `kenlm.Model`. cc_net then rounds to one decimal."""
    line = " ".join(pieces)
    return 10 ** (-model.score(line) / (len(line.split()) + 1))
