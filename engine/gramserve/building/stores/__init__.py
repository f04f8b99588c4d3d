"""The builders of the stores. Each writes the sections that its namesake in `stores` reads."""
