"""The study file: its format, the files and participants that it points to, and its plan."""
