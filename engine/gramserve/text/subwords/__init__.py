"""Cutting raw text into subword pieces, with SentencePiece or Hugging Face's tokenizers.

`libraries` wraps those, `unknown` finds the text of the pieces that SentencePiece lacks, and
`pieces` turns the result into a model's words.
"""
