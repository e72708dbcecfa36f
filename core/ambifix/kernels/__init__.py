"""Jitted, GIL-free functions on plain arrays, one algorithm a file.

One convention holds throughout: Q = L D Lᵀ with L unit lower triangular, and the first ambiguity
is fixed first (Verhagen 2005). `lower` is L and `variances` is the diagonal of D.
"""
