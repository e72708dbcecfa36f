"""Time limits, threads, and how kernels are compiled and cached."""
