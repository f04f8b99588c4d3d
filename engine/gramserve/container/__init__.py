"""The model file: a header, checksummed sections and a directory. See docs/file-format.md."""
