"""The plugin against its peers. Run these with scripts/benchmark."""
