"""The parts of `gramserve_client.transformers` that need neither torch nor transformers."""
