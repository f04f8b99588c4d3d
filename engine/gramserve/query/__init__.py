"""Open model files, and the checks on what callers hand to them."""
