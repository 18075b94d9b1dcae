"""The forward search, and the pool of rules that it finds in bootstrap samples."""
