"""Adapters to other people's filters."""
