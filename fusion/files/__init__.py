"""Checked inputs, safe outputs, the sidecar and the limits."""
