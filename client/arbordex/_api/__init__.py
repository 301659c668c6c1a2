"""`Index`: each job as a user means it, whole."""
