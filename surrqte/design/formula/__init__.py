"""A formula's text, parsed into terms, and the value of each term."""
