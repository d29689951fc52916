"""From MNE objects to a Recording, and from results back to MNE objects."""
