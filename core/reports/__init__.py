"""Self-contained HTML reports and CSV tables."""
