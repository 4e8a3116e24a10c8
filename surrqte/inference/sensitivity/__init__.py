"""What the answer would be if an assumption failed."""
