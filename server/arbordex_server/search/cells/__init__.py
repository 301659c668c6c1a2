"""Whole-neuron search. `search` leads through `descriptions` and `step`."""
