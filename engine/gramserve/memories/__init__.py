"""Memories: named sets of sentences that adapt any base model. See docs/memories.md.

`database` connects to SQLite or PostgreSQL, and `sentences` keeps the text there. A `table` is a
cache of one memory's counts for one way of cutting text, made of the suffix arrays of `segment`.
`interpolation` has the formula.
"""
