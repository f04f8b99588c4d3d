"""Small tokenizers, made by their own libraries."""

import io

import sentencepiece
import tokenizers

from tests.support import INPUTS

FERRY = (INPUTS / "clean.txt").read_text(encoding="utf-8").splitlines()


def train_sentencepiece(path, lines, size, **options):
    held = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(lines),
        model_writer=held,
        vocab_size=size,
        hard_vocab_limit=False,
        minloglevel=2,
        **{"num_threads": 1} | options,
    )
    path.write_bytes(held.getvalue())
    return sentencepiece.SentencePieceProcessor(model_proto=held.getvalue())


def train_bytes_bpe(path, lines, size):
    """As GPT-2's. Its file asks for padding and truncation, as many do."""
    tokenizer = tokenizers.ByteLevelBPETokenizer()
    tokenizer.train_from_iterator(lines, size, 1, show_progress=False, special_tokens=["<pad>"])
    plain = tokenizers.Tokenizer.from_str(tokenizer.to_str())
    tokenizer.enable_padding(length=9)
    tokenizer.enable_truncation(4)
    tokenizer.save(str(path))
    return plain
