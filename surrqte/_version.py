"""The package's version, which each fit records."""

VERSION = "0.2.0"
