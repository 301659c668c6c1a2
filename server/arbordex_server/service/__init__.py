"""Every operation, from a request message to its response. It knows no gRPC."""
