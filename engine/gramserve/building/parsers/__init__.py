"""Kernels that parse what `io` reads into a table of n-grams, and that write a table out again."""
