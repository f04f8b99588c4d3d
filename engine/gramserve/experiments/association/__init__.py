"""The word association model of Chen and Lee: ordered pairs of words anywhere in a sentence."""
