"""Hashing, packed integers, searching and perfect hashing. Nothing here knows of language."""
