"""The default test, and nothing else. docs/model.md has its equations, in the order of `decide`."""
