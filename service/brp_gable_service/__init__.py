"""The API, the worker, storage, the web page, hospital adapters and the command."""
