"""What any list of objects needs: its store, outlines, fields and files."""
