"""Everything that needs ground truth."""
