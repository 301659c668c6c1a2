"""Candidates, sketches, codes, the LMDB store and FAISS segments. Internal to arbordex."""
