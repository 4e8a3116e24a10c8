"""The wording and layout of summaries, tables and the methods paragraph."""
