"""The HTTP service, the command and the client."""
