"""Pixels: one reader for each container. `files` chooses among them."""
