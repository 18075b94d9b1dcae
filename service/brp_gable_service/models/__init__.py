"""Stored models: their rows, their routes and the cache that serves them."""
