"""Denoisers are fitted to trials and filter any waveform. A new one needs a file and a row here."""

from typing import NamedTuple

from .._base.checks import check_option
from .base import Denoiser
from .easa import EASA
from .erpsub import ERPSUB
from .sobi import RegularizedSOBI
from .wasde import WaSDe
from .wiener import Wiener


class Row(NamedTuple):
    kind: type[Denoiser]
    title: str  # for a methods paragraph
    source: str = ""  # a key into the references
    partner: str = "mean"  # the average that it was designed to follow


DENOISERS = {
    "erpsub": Row(ERPSUB, "ERPSUB", "ivannikov"),
    "sobi": Row(RegularizedSOBI, "regularised SOBI", "lemm"),
    "easa": Row(EASA, "the ensemble-averaging subspace approach", "kamel"),
    "wasde": Row(WaSDe, "wavelet statistical denoising", "benchabane"),
    "wiener": Row(Wiener, "erpfast's Wiener filter", partner="adaptive"),
}


def find_denoiser(denoiser: str | Denoiser) -> Denoiser:
    if isinstance(denoiser, Denoiser):
        return denoiser
    check_option("denoiser", denoiser, DENOISERS, " or an instance such as ERPSUB()")
    return DENOISERS[denoiser].kind()
