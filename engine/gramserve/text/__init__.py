"""From text to word ids: batches, words and characters, the tokenizer and the vocabulary."""

TOKENIZERS = ("whitespace", "basic")
"""The names that `--tokenizer` takes. Anything else is a file."""
SUBWORD_KINDS = SENTENCEPIECE, HUGGING_FACE = "sentencepiece", "huggingface"
"""The kinds of such a file, as a model's metadata names them."""
CC_NET, DATATROVE = "cc-net", "datatrove"
RECIPES = (CC_NET, DATATROVE)
NO_PUNCTUATION = "no-punctuation"
NORMAL_FORMS = ("nfc", "nfkc", NO_PUNCTUATION, *RECIPES)
"""The names that `--normalize` takes."""
