"""A server's memories: the routes that write them, and each worker's cache of their counts."""
