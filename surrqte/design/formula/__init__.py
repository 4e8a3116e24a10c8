"""Parsing of a formula into terms, and evaluation of each term."""
