"""What is done with tracings without an index."""
