"""Detectors: classifiers on the descriptor of kind, which label every node of a cell."""
