"""The solution status that RTKLIB-EX writes with `out-outstat=residual`."""
