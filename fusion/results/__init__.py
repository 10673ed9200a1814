"""What fusers return, and what users get."""
