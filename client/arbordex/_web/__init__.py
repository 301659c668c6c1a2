"""The web page. It reaches the index only through the public client API."""
