"""A patient's resources, gathered from a Bundle or from searches."""
