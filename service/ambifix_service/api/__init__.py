"""The application: its routes, keys, probes and schema."""
