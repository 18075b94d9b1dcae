"""The only code that creates or alters our tables."""
