"""Backoff, Stupid Backoff and counts, written once for all stores."""
