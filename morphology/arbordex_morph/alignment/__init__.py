"""Rigid alignment of pieces to a query, and the distance between their cable.

Many starting poses are scored on a coarse distance grid. The best few are refined by
closest-point fitting in which points may slide along the cable. Work is in units of the query's
radius, and a pose is a 3 by 4 matrix that takes a candidate onto the query.
"""
