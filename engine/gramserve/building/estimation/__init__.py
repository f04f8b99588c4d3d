"""Counting, smoothing, pruning and quantising: steps that fill or change a table."""
