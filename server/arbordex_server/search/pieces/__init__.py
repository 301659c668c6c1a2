"""Substructure search. `search` leads through `region`, `planning` and `step`; see `tuning`."""
