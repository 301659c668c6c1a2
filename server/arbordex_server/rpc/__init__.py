"""The gRPC contract, turned into calls of the search and the indexer."""
