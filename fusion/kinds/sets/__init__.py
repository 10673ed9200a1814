"""Tables whose answers are sets of labels."""
