"""The array's products: a table of the fits, the optimal statistic, and errors of clock and ephemeris."""

from ...registry import Analysis
from .schema import ARRAY
from .settings import ArrayConfig

ANALYSIS = Analysis(
    name="array",
    title="the array's products",
    settings=ArrayConfig,
    on_request=False,
    variables=ARRAY,
    attributes="`pulsars_used`; `left_out` with reasons; `spectral_index`; `harmonics`; `red_noise_from` (`search`, "
    "`pulsars` or `nowhere`); `noise_shortfall` (why the optimal statistic means nothing, if so); `warnings`",
)
