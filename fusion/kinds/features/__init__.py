"""Numeric features, and their clusters."""
