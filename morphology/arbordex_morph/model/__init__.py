"""What a neuron is in memory: as its file has it, as a working tree, and in a forest."""
