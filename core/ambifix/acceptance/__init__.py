"""Acceptance tests: a statistic, a threshold calibrated for a failure rate, and a decision."""
