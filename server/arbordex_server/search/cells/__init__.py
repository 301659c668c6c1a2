"""Whole-neuron search. `cell_search` leads through `metric`, `comparison` and `cell_step`."""
