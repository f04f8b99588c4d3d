"""A model in several files: dividing it, asking its shards, and scoring from their answers."""
