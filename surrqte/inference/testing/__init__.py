"""Hypothesis tests: margins, multiplicity, whole curves, and interactions with subgroups."""
