"""Interfaces, the registry, options, errors and running a fuser. It knows no kind of input."""
