"""Pictures of results: `drawing` makes flat lines, and `figures` makes them a figure."""
