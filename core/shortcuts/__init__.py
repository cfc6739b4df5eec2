"""Ways to score a large image without giving every pixel the full formula."""
