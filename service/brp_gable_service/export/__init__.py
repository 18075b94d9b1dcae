"""A model as text for another system."""
