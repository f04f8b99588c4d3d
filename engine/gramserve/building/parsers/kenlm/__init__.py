"""Reading the n-grams back out of a KenLM binary, for a build or an export.

`listing.list_ngrams` is the way in. A trie is walked, and a probing file's n-grams are recovered
from their hashes.
"""
