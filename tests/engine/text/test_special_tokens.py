"""In raw text, a tokenizer's special tokens are text, and never a sentence marker."""

import json

import pytest
import tokenizers

from tests.subwords import FERRY, train_sentencepiece
from tests.support import model_of

SPECIAL = ["<s>", "<pad>", "</s>", "<unk>"]
STRUCK = "the price was <s>ten</s> five euros"
TEXT = [*FERRY, "a < b / c > d"]


def hugging_face(model, trainer, pre_tokenizer, **options):
    def train(path):
        made = tokenizers.Tokenizer(model)
        made.pre_tokenizer = pre_tokenizer
        made.train_from_iterator(
            TEXT, trainer(vocab_size=120, special_tokens=SPECIAL, show_progress=False, **options)
        )
        made.save(str(path))

    return train


def with_ordinary_markers(path):
    """As Gemma's tokenizer has them: whole pieces that stand for the tags of HTML."""
    LIKE_ROBERTA(path)
    settings = json.loads(path.read_text())
    for token in settings["added_tokens"]:
        token["special"] = False
    path.write_text(json.dumps(settings))


models, trainers, splitters = tokenizers.models, tokenizers.trainers, tokenizers.pre_tokenizers
LIKE_ROBERTA = hugging_face(models.BPE(), trainers.BpeTrainer, splitters.ByteLevel())
LIKE_XLM_R = hugging_face(
    models.Unigram(), trainers.UnigramTrainer, splitters.Metaspace(), unk_token="<unk>"
)
TOKENIZERS = {
    "BPE": LIKE_ROBERTA,
    "Unigram": LIKE_XLM_R,
    "whole words": hugging_face(
        models.WordLevel(unk_token="<unk>"), trainers.WordLevelTrainer, splitters.WhitespaceSplit()
    ),
    "ordinary pieces": with_ordinary_markers,
    "SentencePiece": lambda path: train_sentencepiece(path, TEXT, 60),
    "SentencePiece's user symbols": lambda path: train_sentencepiece(
        path, TEXT, 60, bos_id=-1, eos_id=-1, user_defined_symbols=["<s>", "</s>"]
    ),
    "SentencePiece without those characters": lambda path: train_sentencepiece(
        path, [line.replace("s", "") for line in FERRY], 60
    ),
}


@pytest.mark.parametrize("kind", TOKENIZERS)
def test_markers_in_raw_text_are_neither_trained_on_nor_scored_as_markers(tmp_path, kind):
    TOKENIZERS[kind](tmp_path / "tokenizer")
    lines = [*FERRY, STRUCK, "so <s> and </s> are tags"]
    model = model_of(tmp_path, lines, order=3, tokenizer=tmp_path / "tokenizer")
    assert model.count([["<s>"], ["</s>"]]).tolist() == [len(lines)] * 2
    texts = [STRUCK, "<s>", "</s>", "zq " + "<s>" * 30, "zq" + " <s> </s>" * 30]
    assert not {1, 2} & set(model.encode(texts).ids.tolist())
    for tokens in model.logprob(texts, eos=False, details=True).tokens:
        assert not {"<s>", "</s>"} & set(tokens)
    assert model.encode([["<s>", "</s>"]]).ids.tolist() == [1, 2]


@pytest.mark.parametrize("kind", ["BPE", "Unigram"])
def test_a_special_token_is_cut_into_its_characters_and_keeps_its_id(tmp_path, kind):
    TOKENIZERS[kind](tmp_path / "tokenizer")
    model = model_of(tmp_path, TEXT, order=2, tokenizer=tmp_path / "tokenizer")
    for special in SPECIAL:
        (tokens,) = model.logprob([special], eos=False, details=True).tokens
        assert len(tokens) > 2 and "".join(tokens).lstrip("▁Ġ") == special
    by_id = model.logprob([list(range(len(SPECIAL)))], eos=False, details=True)
    assert by_id.tokens == [SPECIAL]
