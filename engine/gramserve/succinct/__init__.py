"""Hashes, packed integers, codes, searches and machine operations. None knows of language."""
