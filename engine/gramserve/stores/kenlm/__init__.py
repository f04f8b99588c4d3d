"""KenLM's binary files (Heafield, 2011), of format version 5, read where they lie.

A file is a header, the hashes of its words, its n-grams as `probing` tables or a `trie`, and
perhaps the words themselves. `file.KenlmFile` opens one, and each module describes its own part.

There is no checksum. So every size is checked against the file's, and the kernels clamp every
pointer and bound every search.
"""
