"""Tables of ratings, and what all categorical results share."""
