"""Text classifiers and the noun tagger: one module for each method, behind `method.Method`."""
