"""From files to published segments."""
