"""What all routes share: errors, limits, uploads and the pool for heavy work."""
