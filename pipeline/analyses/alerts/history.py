"""What /runs keeps of the alerts."""

import math
from typing import Any

from ...accounts import Results
from ...store.schema import parse_table

VARIABLES = parse_table("""
alert | alert | 1 | The id of an alert that stood in some run
alert_kind | run alert | 1 | Its likeliest kind; empty while it did not stand
alert_pulsars | run alert | 1 | Its pulsars, with spaces between
alert_mjd | run alert | d | Its onset (MJD)
alert_size | run alert | alert_unit | Its size
alert_unit | run alert | 1 | The unit of that size
alert_sigma | run alert | 1 | Its significance; NaN for lost TOAs
alerts_standing | run | 1 | Alerts that stood, without those accepted
""")


def row(results: Results) -> dict[str, Any]:
    alerts = [
        alert | {"pulsars": " ".join(alert["pulsars"]), "sigma": math.nan if alert["sigma"] is None else alert["sigma"]}
        for alert in results.attributes["alerts"]
    ]
    keys = ("kind", "pulsars", "mjd", "size", "unit", "sigma")
    found = {f"alert_{key}": {each["id"]: each[key] for each in alerts} for key in keys}
    return {**found, "alerts_standing": len(alerts)}
