"""Whole runs, from files in to files out. The command calls these, and only shows what they say."""
