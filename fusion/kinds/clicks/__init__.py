"""Raters' clicks on images, and the objects found from them."""
