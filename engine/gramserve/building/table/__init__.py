"""The n-gram table that every reader yields and every store is built from."""
