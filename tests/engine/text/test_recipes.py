"""The two normalisers give what their projects give, for all of Unicode."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gramserve.text.batch import Text
from gramserve.text.recipes import by_recipe
from tests.cc_net import cc_net_normalize
from tests.support import needs

EVERY_CHARACTER = [chr(point) for point in range(0x110000) if not 0xD800 <= point < 0xE000]
AWKWARD = (
    "aΣσ İß12１٣.,،٫⎖ \n\x00\x1c\x85\xa0\u2000\u0301\u0345é한—．…'"
    "\U0001d165\U0001d16d\u302e\u1b44\U0001d160"  # marks that are kept, and put in order
)


@pytest.fixture(params=["cc-net", "datatrove"])
def recipe(request):
    """Ours and theirs."""

    def ours(texts):
        return [
            each.decode()
            for each in by_recipe(
                Text.of_bytes(list(map(str.encode, texts))), request.param
            ).items()
        ]

    if request.param == "cc-net":
        return ours, cc_net_normalize
    perplexity = needs("datatrove.utils.perplexity")
    return ours, perplexity.KenlmModel("wikipedia", "en").normalize


def test_every_character(recipe):
    ours, theirs = recipe
    texts = [
        "x".join(EVERY_CHARACTER[start : start + 50])
        for start in range(0, len(EVERY_CHARACTER), 50)
    ]
    assert [text for text, own in zip(texts, ours(texts), strict=True) if own != theirs(text)] == []


def test_characters_at_the_ends_and_in_a_number(recipe):
    ours, theirs = recipe
    characters = EVERY_CHARACTER[:0x3400] + EVERY_CHARACTER[0x9800:0x1F000]
    texts = [f"{each} 1{each}2 {each}" for each in characters]
    assert [text for text, own in zip(texts, ours(texts), strict=True) if own != theirs(text)] == []


@settings(max_examples=500)
@given(texts=st.lists(st.text(AWKWARD, max_size=12), max_size=6))
def test_characters_that_depend_on_their_neighbours(recipe, texts):
    ours, theirs = recipe
    assert ours(texts) == list(map(theirs, texts))


@given(data=st.binary(max_size=30))
def test_bytes_that_are_not_utf8_pass_through(data):
    expected = cc_net_normalize(data.decode(errors="surrogateescape")).encode(
        errors="surrogateescape"
    )
    assert by_recipe(Text.of_bytes([data, b"A"]), "cc-net").items() == [expected, b"a"]
