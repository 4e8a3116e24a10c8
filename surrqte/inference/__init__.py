"""From influence values to errors, intervals, bands, tests and gains."""
