"""Interpolating models linearly into one backoff model."""
