"""Whether the data can support an answer."""
