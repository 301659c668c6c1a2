"""The gRPC contract of arbordex."""
