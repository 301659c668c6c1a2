"""The parts of a tracing that other tracings of the same image confirm."""
