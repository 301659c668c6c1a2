"""Every operation, from plain options to plain results. It knows no gRPC."""
