"""The public jobs on one recording. Each converts its input, calls, and converts back."""
