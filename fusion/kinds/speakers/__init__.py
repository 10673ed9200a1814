"""Located sounds and sights, and who is speaking."""
