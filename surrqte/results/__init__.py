"""The result classes, and their tables, summaries and plots."""
