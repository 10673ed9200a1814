"""Files that are read and written: limits, safe outputs and the sidecar."""
