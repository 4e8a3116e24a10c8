"""The words and the layout of every page that a fit prints."""
