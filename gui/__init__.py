"""The menu and the review panel. Only the desktop loads them."""
