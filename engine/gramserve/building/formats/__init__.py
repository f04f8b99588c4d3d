"""ARPA files, count files and text: in and out."""
