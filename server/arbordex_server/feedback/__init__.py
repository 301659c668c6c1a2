"""Rounds of marks on the hits of either kind of search."""
