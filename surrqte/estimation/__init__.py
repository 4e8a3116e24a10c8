"""Estimate each arm's outcome distribution, and its influence values, from a study."""
