"""From floats to the probability of each integer vector, error model and fault."""
