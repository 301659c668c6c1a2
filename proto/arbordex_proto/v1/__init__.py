"""Version 1 of the contract: `arbordex.proto`, and the stubs generated from it."""
