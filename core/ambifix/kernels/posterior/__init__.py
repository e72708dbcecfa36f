"""The probability of integer vectors, over a family of error models. See docs/decisions.md."""
