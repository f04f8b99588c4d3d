"""What is done with finished models: exporting, comparing, arranging and caching."""
