"""`ambifix track`: follow a rover from JSON Lines, or from RTKLIB-EX's solution status."""
