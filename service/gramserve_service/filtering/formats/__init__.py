"""Files whose records can be read, and written again with more fields and nothing else changed."""
