"""From observations, or a plan to make them, to ambiguities."""
