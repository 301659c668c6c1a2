"""Threads, memory, caches and progress. Nothing here knows about neurons."""
