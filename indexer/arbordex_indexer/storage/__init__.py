"""What is on disk: a small root that lists segments. docs/architecture.md describes the format."""
