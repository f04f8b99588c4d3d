"""From text to word ids: batches, words and characters, the tokenizer and the vocabulary."""

TOKENIZERS = ("whitespace", "basic")
"""The names that `--tokenizer` takes."""
NORMAL_FORMS = ("nfc", "nfkc")
"""Those that `--normalize` takes."""
