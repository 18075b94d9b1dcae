"""The queue of fits and the workers that take them."""
