"""From inputs to a model file. `pipeline.py` reads from top to bottom, and calls the rest."""
