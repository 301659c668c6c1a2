"""What is learned from a whole collection."""
