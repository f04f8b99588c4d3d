"""Serving one model from shards on other servers."""
