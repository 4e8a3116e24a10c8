"""From estimates and their errors to tables, summaries and plots."""
