"""Tell scalp EEG from the other inputs that files call EEG."""

import re
from collections.abc import Collection, Sequence

# BioSemi's external electrodes, other amplifiers' auxiliary inputs, and the UCI database's three.
NOT_SCALP = re.compile(r"(EXG|EX|AUX|BIP)[ _-]?\d*|nd|X|Y", re.IGNORECASE)


def find_external(
    names: Sequence[str], kinds: Sequence[str], exempt: Collection[object]
) -> list[str]:
    eeg = [name for name, kind in zip(names, kinds, strict=True) if kind == "eeg"]
    external = [name for name in eeg if NOT_SCALP.fullmatch(name) and name not in exempt]
    return [] if len(external) == len(eeg) else external  # some amplifiers call every input so
