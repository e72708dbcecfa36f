"""Simulating float solutions, to find the thresholds and rates of the named tests."""
