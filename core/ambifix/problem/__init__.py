"""The problem in unknown integers, its map back to the caller's terms, and its repairs."""
