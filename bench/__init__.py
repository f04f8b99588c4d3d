"""Benchmarks. Each sets gramserve beside a peer in the same run; see docs/benchmarks.md."""
