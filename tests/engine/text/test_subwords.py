"""A model with a tokenizer answers raw text as a model of its pieces answers those pieces."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import gramserve
from gramserve import kenlm as drop_in
from tests import kenlm_files, reference
from tests.cc_net import cc_net_normalize, recipe_perplexity
from tests.subwords import FERRY, train_bytes_bpe, train_sentencepiece
from tests.support import INPUTS, build, model_of, python

# The tokenizers have not seen the last lines, so SentencePiece has no piece for some of their text.
TRAIN = [*FERRY, "the 渡轮 was late", "we 渡轮 at ж", "the ж ferry"]
texts = st.lists(
    st.sampled_from([*"渡轮жé\u0301ﬁＡ\t ", " the", " ferry", "we", "<s>", "zz"]), max_size=12
).map("".join)


class Cutter:
    def __init__(self, folder, kind):
        self.folder, self.path = folder, folder / "tokenizer"
        if kind == "huggingface":
            library = train_bytes_bpe(self.path, FERRY, 300)
            self.pieces = lambda text: library.encode(text).tokens if text.strip(" \t") else []
            self.ids = lambda text: library.encode(text).ids
        else:
            library = train_sentencepiece(self.path, FERRY, 60, model_type=kind)
            self.pieces, self.ids = library.encode_as_pieces, library.encode_as_ids
        self.cut = [" ".join(self.pieces(line)) for line in TRAIN]
        self.expected = reference.kneser_ney(self.cut, 3)
        self.model = model_of(folder, TRAIN, order=3, tokenizer=self.path)

    def score(self, text):
        return self.expected.sentence(" ".join(self.pieces(text)))


@pytest.fixture(scope="module", params=["unigram", "bpe", "huggingface"])
def cutter(request, tmp_path_factory):
    return Cutter(tmp_path_factory.mktemp(request.param), request.param)


@given(asked=st.lists(texts, max_size=5))
def test_raw_text_is_scored_as_its_pieces(cutter, asked):
    asked += TRAIN[-3:]
    result = cutter.model.logprob(asked, details=True)
    assert result.log10_probs == approx(list(map(cutter.score, asked)), 1e-5)
    assert [tokens[:-1] for tokens in result.tokens] == list(map(cutter.pieces, asked))
    assert cutter.model.logprob(asked[:1]).log10_probs[0] == approx(result.log10_probs[0])


def test_a_list_is_pieces_or_the_tokenizers_ids(cutter):
    text, model = "we missed the harbour", cutter.model
    forms = [text, cutter.pieces(text), cutter.ids(text), np.array(cutter.ids(text)), text.encode()]
    assert model.logprob(forms).log10_probs == approx([cutter.score(text)] * 5, 1e-5)
    assert model.count([["<s>", cutter.pieces(TRAIN[0])[0]]])[0] > 0
    assert drop_in.Model(cutter.folder / "model.gslm").score(text) == approx(
        cutter.score(text), 1e-5
    )
    for bad in (10**6, -1):
        with pytest.raises(gramserve.QueryError, match="Item 1 has an id out of range"):
            model.perplexity(["a\nb", [5, bad]])


def test_the_model_needs_no_other_file_and_keeps_its_tokenizer_when_rebuilt(
    cutter, tmp_path, main_store
):
    source = cutter.folder / "model.gslm"
    for options in ({}, {"shards": 2}):
        rebuilt = model_of(tmp_path, source, name=str(len(options)), **main_store, **options)
        assert rebuilt.logprob(TRAIN).log10_probs == approx(list(map(cutter.score, TRAIN)), 1e-5)
    with pytest.raises(gramserve.ModelFileError, match="was built with tokenizer=FILE"):
        gramserve.load(source, normalize="cc-net")


@pytest.mark.filterwarnings("error::gramserve.BuildWarning")
def test_a_file_that_holds_no_tokenizer_is_given_one(cutter, tmp_path):
    binary = kenlm_files.build_binary(tmp_path, cutter.expected, "probing")
    wordless = kenlm_files.build_binary(tmp_path, cutter.expected, "trie", "-v", name="wordless")
    plain, expected = (
        build(tmp_path, cutter.cut, order=3),
        approx(list(map(cutter.score, TRAIN)), 1e-5),
    )
    for path in (binary, tmp_path / "lm.arpa", plain):
        model = gramserve.load(path, tokenizer=cutter.path)
        assert model.info()["unit"] == "piece"
        assert pickle.loads(pickle.dumps(model)).logprob(TRAIN).log10_probs == expected
        built = model_of(tmp_path, path, name="built", tokenizer=cutter.path)
        assert built.logprob(TRAIN).log10_probs == expected
    with pytest.warns(gramserve.BuildWarning, match="knows only"):
        other = tmp_path / "other"
        train_sentencepiece(other, ["zyx wvu qqq"] * 3, 20)
        gramserve.load(wordless, tokenizer=other)


def test_nemos_words_are_recognised(cutter, tmp_path):
    def as_nemo(line):
        return " ".join(chr(each + 100) for each in cutter.ids(line))

    expected = reference.kneser_ney(list(map(as_nemo, TRAIN)), 3)
    binary = kenlm_files.build_binary(tmp_path, expected, "trie")
    for model in (
        gramserve.load(binary, tokenizer=cutter.path),
        model_of(tmp_path, tmp_path / "lm.arpa", tokenizer=cutter.path),
    ):
        asked = [*TRAIN, cutter.pieces(TRAIN[0])]
        scores = [expected.sentence(as_nemo(line)) for line in (*TRAIN, TRAIN[0])]
        assert model.logprob(asked).log10_probs == approx(scores, 1e-5)
        assert model.logprob(TRAIN[:1], details=True).tokens[0][:-1] == cutter.pieces(TRAIN[0])


def test_a_tokenizer_that_does_not_fit_gets_a_warning(cutter):
    with pytest.warns(gramserve.BuildWarning, match="does not fit .* never gives"):
        gramserve.load(kenlm_files.TINY["probing"], tokenizer=cutter.path)


def test_documents_get_the_perplexities_of_cc_nets_recipe(tmp_path, kenlm):
    pieces = train_sentencepiece(tmp_path / "sp", FERRY, 60).encode_as_pieces
    lines = [" ".join(pieces(cc_net_normalize(line))) for line in TRAIN]
    binary = kenlm_files.build_binary(tmp_path, reference.kneser_ney(lines, 4), "probing")
    documents = ["", " \n", "The CAFÉ opens\nat 9:30 — we waited", "the 渡轮 was Ж late <s>"]
    model, peer = (
        gramserve.load(binary, tokenizer=tmp_path / "sp", normalize="cc-net"),
        kenlm.Model(str(binary)),
    )
    expected = [recipe_perplexity(peer, pieces(cc_net_normalize(each))) for each in documents]
    assert model.perplexity(documents).perplexities == approx(expected, 1e-5)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "too small"),
        (b"just some words\n", "not a whole tokenizer"),
        (b'{"the": 0, "a": 1}', "not a whole tokenizer"),
        ((INPUTS / "pointer.binary").read_bytes(), "Git LFS pointer"),
    ],
)
def test_what_is_no_tokenizer_is_refused(tmp_path, data, message):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(gramserve.InputError, match=message):
        build(tmp_path, FERRY, tokenizer=tmp_path / "file")


def test_a_missing_library_is_named_when_text_is_first_cut(cutter):
    program = """
import sys, gramserve
sys.modules["sentencepiece"] = sys.modules["tokenizers"] = None
model = gramserve.load("model.gslm")
try:
    model.logprob([model.info()["unit"]])
except gramserve.ModelFileError as error:
    print(error)
"""
    assert "Install the extra: gramserve[" in python(program, cwd=cutter.folder)
