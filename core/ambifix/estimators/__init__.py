"""Estimators of the ambiguities, all on one decorrelated problem."""
