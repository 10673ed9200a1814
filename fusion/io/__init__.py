"""Readers and writers, one format family a file."""
