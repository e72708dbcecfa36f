"""The wire format: bytes to options, and results to bytes."""
