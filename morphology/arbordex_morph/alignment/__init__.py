"""Rigid alignment of pieces to a query, and the distance between their cable.

A piece becomes a few `sticks`. Its `density` chooses the `starts`, `fitting` improves them, and
`matching` runs all that and measures what gap is left. Work is in units of the query's radius, and
a pose is a 3 by 4 matrix that takes a piece onto the query.
"""
