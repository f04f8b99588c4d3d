"""The stores. Each answers batches of look-ups and knows nothing of smoothing."""
