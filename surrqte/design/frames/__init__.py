"""The user's frames, and each column of them as numbers or labels."""
