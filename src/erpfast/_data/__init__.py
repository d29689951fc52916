"""The frozen values that pass from one stage to the next. They hold arrays, and need no MNE."""
