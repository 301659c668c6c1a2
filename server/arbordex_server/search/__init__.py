"""A search makes a plan, runs one step on each segment, and merges the answers."""
