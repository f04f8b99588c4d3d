"""Carrying a request to a server: on a kept socket of our own, or through httpx."""
