"""From scores to a mask and ranked objects."""
