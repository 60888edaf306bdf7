"""What /runs keeps of the array's products."""

from typing import Any

from ...accounts import Results
from ...store.schema import parse_table

VARIABLES = parse_table("""
orf | orf | 1 | Overlap reduction function
gwb_amplitude_squared | run orf | 1 | Optimal statistic: squared strain amplitude at one cycle a year
gwb_amplitude_squared_uncertainty | run orf | 1 | Its uncertainty if there is no such correlation
gwb_snr | run orf | 1 | Their ratio; NaN if the noise models were too incomplete for it to mean anything
""")


def row(array: Results) -> dict[str, Any]:
    if "gwb_snr" not in array or array.attributes["noise_shortfall"]:
        return {}
    return {name: dict(zip(array.array("orf"), array.array(name), strict=True)) for name in VARIABLES if name != "orf"}
