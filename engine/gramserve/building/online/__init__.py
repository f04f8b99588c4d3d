"""A character model that learns as text arrives (Carpenter, 2005, sections 2 to 4)."""
