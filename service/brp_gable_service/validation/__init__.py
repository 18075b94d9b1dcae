"""How well a model predicts: as validated at its fit, or on a table sent."""
