"""Reading text, ARPA files, count files and models, and writing n-grams and plots."""
