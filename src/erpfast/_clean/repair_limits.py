"""How much of a recording may be mended."""

MOST_BAD_SHARE = 0.25  # of the EEG channels. With more, the rest no longer tell what they held.
