"""From vectors to binary codes, and from a query to the nearest codes: sketch, coder, FAISS."""
