"""The opt-in log of an alias's predictions, joined to outcomes that are sent later."""
