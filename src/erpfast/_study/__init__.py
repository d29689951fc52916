"""A study: its settings, its people, each person's analysis, and the group's results."""
