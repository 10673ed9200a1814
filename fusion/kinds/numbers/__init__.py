"""Tables whose answers are numbers."""
