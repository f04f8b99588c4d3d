"""Filling the cache with compiled kernels, for an image or a cluster."""
