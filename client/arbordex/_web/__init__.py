"""The web page. Its routes only parse, call the API and show."""
