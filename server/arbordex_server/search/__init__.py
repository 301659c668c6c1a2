"""Ranking and learning. Nothing here knows gRPC."""
