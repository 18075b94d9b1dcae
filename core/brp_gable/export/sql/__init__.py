"""A model as SQL, for a data warehouse."""
