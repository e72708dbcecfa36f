"""Walks over the integer vectors inside an ellipsoid."""
