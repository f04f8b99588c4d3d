"""Chen and Lee's stores, which fit a curve or a network to counts, each with its builder."""
