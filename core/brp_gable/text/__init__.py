"""Numbers and models in words, the same wherever they are shown."""
