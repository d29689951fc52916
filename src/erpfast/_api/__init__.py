"""The public functions. Each converts its input, calls the steps, and converts back."""
