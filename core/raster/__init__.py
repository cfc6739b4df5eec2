"""A source as pixels to work on: its grid, choosing pixels, reading blocks, and writing."""
