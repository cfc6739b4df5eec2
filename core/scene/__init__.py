"""Which bands and pixels of an image count, and the ways to read them."""
