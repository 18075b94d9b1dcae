"""Tables over HTTP: receiving one, its limits, inspection and predictions for a file."""
