"""Plain operations on images in memory, which know nothing of any detector."""
