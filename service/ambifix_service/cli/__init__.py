"""The `ambifix` command."""
