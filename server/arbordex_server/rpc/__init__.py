"""The gRPC transport around the service."""
