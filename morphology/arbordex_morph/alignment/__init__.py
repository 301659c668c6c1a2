"""Rigid alignment of pieces to a query, and the distance between their cable.

A piece becomes a few line segments, or `sticks`. Its voxel `density` chooses the `starts`, `icp`
improves them, and `matching` runs all that and measures the chamfer distance. Work is in units of
the query's radius, and a pose is a 3 by 4 matrix that takes a piece onto the query.
"""
