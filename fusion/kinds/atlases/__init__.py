"""Registered atlases: label images that come with their scans, and with a target scan."""
