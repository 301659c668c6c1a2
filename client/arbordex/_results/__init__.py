"""What an index returns."""
