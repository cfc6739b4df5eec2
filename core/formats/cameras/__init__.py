"""Photos: what their tags say, and what their makers keep beside the picture."""
