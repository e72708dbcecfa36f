"""The filter of `track`, and the merging of its two directions. docs/tracking.md has the maths."""
