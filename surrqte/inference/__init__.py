"""Standard errors, confidence intervals and tests, computed from influence values."""
