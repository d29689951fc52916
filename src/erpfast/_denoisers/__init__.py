"""Denoisers are fitted to trials and filter any waveform. A new one needs a file and a row here."""

from .._averages import IVANNIKOV
from .._core.checks import check_option
from .._core.method import Citation, Method
from .base import Denoiser
from .easa import EASA
from .erpsub import ERPSUB
from .sobi import RegularizedSOBI
from .wasde import WaSDe
from .wiener import Wiener


def _row(
    name: str, kind: type[Denoiser], sentence: str, citation: Citation | None, partner: str = "mean"
) -> Method:
    """What the fit itself has to know stays with the class, and is read from there."""
    return Method(
        name,
        kind,
        sentence,
        citation,
        fewest_trials=kind._min_trials,
        mixes_channels=kind._mixes_channels,
        is_linear=kind._linear,
        partner=partner,
    )


_LEMM = Citation(
    "Lemm et al., 2006",
    "Lemm, S., Curio, G., Hlushchuk, Y., & Müller, K.-R. (2006). Enhancing the signal-to-noise "
    "ratio of ICA-based extracted ERPs. IEEE Transactions on Biomedical Engineering, 53, 601–607.",
)
_KAMEL = Citation(
    "Kamel et al.",
    "Kamel, N., Malik, A., & Jatoi, M. A. Ensemble averaging subspace-based approach for ERP "
    "extraction.",
)
_BENCHABANE = Citation(
    "Benchabane et al., 2019",
    "Benchabane, B., Benkherraf, M., Burle, B., Vidal, F., Hasbroucq, T., Djelel, S., & "
    "Belmeguenai, A. (2019). Wavelets statistical denoising (WaSDe): individual evoked potential "
    "extraction by multi-resolution wavelets decomposition and bootstrap. IET Signal Processing, "
    "13(3), 348–355. doi:10.1049/iet-spr.2018.5389",
)
_ROWS = [
    _row("erpsub", ERPSUB, "ERPSUB", IVANNIKOV),
    _row("sobi", RegularizedSOBI, "regularised SOBI", _LEMM),
    _row("easa", EASA, "the ensemble-averaging subspace approach", _KAMEL),
    _row("wasde", WaSDe, "wavelet statistical denoising", _BENCHABANE),
    _row("wiener", Wiener, "erpfast's Wiener filter", None, partner="adaptive"),
]
DENOISERS = {row.name: row for row in _ROWS}


def find_denoiser(denoiser: str | Denoiser) -> Denoiser:
    if isinstance(denoiser, Denoiser):
        return denoiser
    name = check_option("denoiser", denoiser, DENOISERS, " or an instance such as ERPSUB()")
    return DENOISERS[name].function()
