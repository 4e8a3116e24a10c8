"""Sensitivity analyses: what the estimates would be if an assumption failed."""
