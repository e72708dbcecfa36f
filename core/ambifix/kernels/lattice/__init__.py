"""Factoring a covariance, and decorrelating it with integer transformations."""
