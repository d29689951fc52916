"""``erpfast compare``."""

import sys
import warnings
from argparse import Namespace

from .._base.errors import one_line
from .._base.optional import require
from .._io.reading import read_epochs
from .._study.compare import compare

_LEGEND = """
gain       the plain mean's error over the method's, on held-out trials: 2 is worth twice the
           trials. gain_low and gain_high bound its 95% interval.
amplitude  the share of the response that is kept. Well under 1, the gain comes from shrinking it,
           or from removing blinks: the held-out mean has them, so they count as response.

Choose a method on data quality, before looking at any effect, and use it for everyone."""


def run(arguments: Namespace) -> int:
    with warnings.catch_warnings(record=True) as caught, require("mne").use_log_level("warning"):
        warnings.simplefilter("always", RuntimeWarning)
        epochs = read_epochs(arguments.file, window=arguments.epoch, band=arguments.band)
        try:
            table = compare(
                epochs, by=arguments.by, picks=arguments.picks, n_trials=arguments.trials
            )
        except ValueError as error:
            reason = str(error).replace("n_trials", "--trials")
            raise ValueError(f"{arguments.file}: {reason}") from None
    table["denoiser"] = table["denoiser"].fillna("-")
    seconds = {"seconds": "{:.4f}".format}
    print(
        table.to_string(index=False, float_format="{:.2f}".format, formatters=seconds, na_rep="?")
    )
    print(_LEGEND)
    for notice in caught:
        if notice.category is RuntimeWarning:
            print(f"warning: {one_line(notice.message)}", file=sys.stderr)
    return 0
