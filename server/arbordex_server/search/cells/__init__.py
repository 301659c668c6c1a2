"""Whole-neuron search. `search` leads through `metric`, `comparison` and `step`."""
