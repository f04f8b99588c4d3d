"""From text to word ids: batches, the tokenizer and the vocabulary."""
