"""The web page: rendered here, with a little script that calls the API."""
