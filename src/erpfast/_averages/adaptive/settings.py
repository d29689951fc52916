"""Every constant of the adaptive mean. tests/adaptive_twin.py has the formulas that they go into.

A power is relative to that of the median trial, unless it says otherwise. The weights' constants
were fitted to seven recordings together, with Gaussian noise as a check, and then rounded.
"""

MIN_TRIALS = 3  # in all conditions together
SMALLEST_CELL = 4  # of trials that are in the same conditions. Fewer show too little of the noise.

# The gate, which shuts out gross artifacts: 1 / (1 + (power / GATE_POWER) ** 3).
ORDINARY = 0.25  # the gate's power is relative to this quantile, so most trials may be dirty
GATE_POWER = 12.0
GATE_TRIALS = (
    15  # with fewer, that quantile may be low by chance, and the gates are that much wider
)
OWN_CONDITION_COST = 2.0  # a trial is judged against its condition if that is this much closer
DISTINCT_CONDITION = 0.25  # the power of a departure from the median at which that is checked
WIDE_GATE_POWER = 100.0  # for the bands above the lowest, in which a blink does no harm
LARGEST_POWER = 1e30  # so that no weight underflows
LEAST_FREEDOM = 0.25  # a residual with less of its trial's variance shows too little of the noise

# Offsets of DC-coupled data are left out of the weights.
USUAL_DRIFT = 4.0  # the largest ordinary power of the trials' offsets, over that within a trial

# Mains hum.
HUM_ROWS = 128  # trials times channels in the periodogram
HUM_TRIALS = (2, 32)  # the fewest and the most
HUM_HEIGHT = 8.0  # over the local floor
HUM_FLOOR_BINS = 8  # on each side
HUM_CYCLES = 16  # a slower rhythm may be the brain's
HUM_LINES = 4
LOUD_HUM = 0.25  # of the usual channel's power, from which it would hide artifacts from the gate

# The slow part of each residual is split into bands. The rest is one more, the fast band.
SLOW_COSINES = 48  # about as many: each has a block of a whole number of samples
FIRST_BAND = 8  # the cosine on which the first band is centred
BAND_RATIO = 3
SMOOTHING = 6  # the spectrum at cosine k is smoothed over k / SMOOTHING on each side
SPECTRUM_FLOOR = 1e-3  # of its mean, so that a filter's stop band is not amplified
LOUD_TRIAL = 2.0  # a louder one counts no more toward the spectrum than one of this power
SAMPLES_PER_FAST_VALUE = 3  # the fast band's steps are this many to each independent one

# Channels are whitened, after an artifact has been down-weighted so that it cannot spread.
TAMING = (40.0, 0.8)  # each pair is a power and an exponent: (1 + x / power) ** -exponent
COVARIANCE_WEIGHT = (3.0, 0.5)
LOADING = 0.15  # of the channels' correlations, which few trials estimate poorly

# The weights. Each falls with a power, and the first two only as far as the trials differ in it.
CAP = 20.0  # on a power that is pooled with others
BAND_SHARES = (0.7, 1.0, 1.3)  # in such a pool: the lowest band, the middle ones, the fast one
OWN_BAND = (2.5, 2.5)
OWN_BAND_EVIDENCE = (8.0, 0.17, 0.05)  # see `strength` in weights.py
OWN_MOMENT = (1.45, 1.3)
OWN_MOMENT_EVIDENCE = (9.0, 0.14, 0.15)
OWN_MOMENT_LOCALITY = 0.6  # the share of that power that is local, and not the whole trial's
OUTLIER = (22.0, 1.7)
ALL_CHANNELS = (0.6, 1.0)
ALL_CHANNELS_SHARES = (0.5, 0.25, 0.25)  # this band and moment; this band; this moment
LOG_POWER_RANGE = (0.02, 20.0)  # so that one trial cannot make the trials seem to differ

# The fall back on the plain mean. An excess is that of the powers' dispersion over a Gaussian's.
LIKENESS_RANGE = (0.001, 0.999)  # of the mean squared cosine between two trials' residuals
INDEPENDENT_CHANNELS = 4  # at most, when the channels' excesses are pooled
ERRORS_FOR_ALL_CHANNELS = 1.25  # standard errors, which are taken off the pooled excess
ERRORS_FOR_ONE_CHANNEL = 2.5  # and off that of one channel, if it is to count alone
LEAST_EXCESS = 0.003  # real trials are never quite alike
CHANCE_COST = 1.5  # times the likeness's odds cubed: the excess that earns half of the weighting
# So does a gap between a robust mean and the plain one, in squared standard errors, of:
LEAST_GAP = 0.1
CHANCE_GAP = 60.0  # more, times those odds cubed
FEW_TRIALS = 10  # with so few, a gap by chance is twice as wide

# The mean amplitude of a strong response.
STRONG_RESPONSE = 0.1  # its white power over a trial's noise, at which half of the loss is restored
LOUD_REST = 4.0  # a trial with this much power beside the response's shape holds an artifact
LARGEST_SIZE = 10.0  # and so does one with this many times the response

ABOVE_ONE = 1 + 1e-9  # keeps a lone trial's total above its weight

# Errors: how the estimate follows an error in the centre is found by trying some.
PROBE_ROWS = 64  # probes times channels
MOST_PROBES = 8
TRIALS_FOR_ONE_PROBE = 100  # with fewer trials, what one probe shows is too much by chance
PROBE_SIZE = 0.5  # of the centre's standard error
LARGEST_FEEDBACK = 1.0
