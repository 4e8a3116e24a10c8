"""The chances and the regressions of a chain's stages: by visits, or by spans of time."""
