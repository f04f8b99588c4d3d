"""From text to word ids: batches, the tokenizer and the vocabulary."""

TOKENIZERS = ("whitespace", "basic")
"""The names that `--tokenizer` takes."""
