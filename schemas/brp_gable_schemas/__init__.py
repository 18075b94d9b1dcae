"""The shapes that are stored or sent: model documents, options, requests and responses."""
