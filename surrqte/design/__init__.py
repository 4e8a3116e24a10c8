"""From a formula and the user's frames to a frozen `Study` of clean arrays, with notes."""
