"""Pieces of a tree: cutting them out, choosing their centers, and their overlap."""
