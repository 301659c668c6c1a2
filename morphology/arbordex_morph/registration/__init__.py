"""Laying one cell over another, or a group over each other."""
