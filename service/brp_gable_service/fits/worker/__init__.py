"""The process that takes fits from the queue."""
