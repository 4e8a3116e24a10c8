"""Diagnostics: whether the data can support the estimates."""
