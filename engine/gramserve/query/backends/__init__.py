"""A model in several files: finding them, asking its shards, and scoring from their answers."""
