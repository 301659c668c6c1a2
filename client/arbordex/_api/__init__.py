"""`Index`, and how its arguments become requests."""
