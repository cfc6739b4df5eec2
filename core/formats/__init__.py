"""The `Source` that every input becomes, and what the readers of all formats share."""
