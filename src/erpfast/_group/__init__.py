"""A study: its plan, each subject, and the group."""
