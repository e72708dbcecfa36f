"""Reading and checking what a caller sends."""
