"""How the functions in a formula receive their columns, and what happens to missing values."""
