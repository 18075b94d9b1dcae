"""The parts of `Model`: reading values, and turning them into predictions."""
