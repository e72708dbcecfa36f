"""Partial fixing: strategies that choose integer combinations of the ambiguities to fix."""
