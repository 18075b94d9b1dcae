"""A fit from its request to its end: intake, queue, uploads, cancellation and deletion."""
