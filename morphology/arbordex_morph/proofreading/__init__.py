"""Finding the places where a tracing is likely to be wrong. docs/methods.md has the method."""
