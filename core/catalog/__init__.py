"""The `Catalog` of objects: its fields, how they are measured, its pictures and its files."""
