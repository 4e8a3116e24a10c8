"""The user's data frames, and the conversion of their columns to numbers or labels."""
