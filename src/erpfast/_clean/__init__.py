"""From runs to trials: channels, resampling, filter, repairs, reference, cutting and baseline."""
