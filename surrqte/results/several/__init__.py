"""The result classes that hold several fits."""
