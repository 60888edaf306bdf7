"""What /runs keeps of a search."""

from typing import Any

from ...accounts import Results
from ...store.schema import parse_table

VARIABLES = parse_table("""
orf | orf | 1 | Overlap reduction function
percentile | percentile | % | Percentile of a posterior
search_verdict | run | 1 | The search's verdict
search_headline_log10_amplitude | run percentile | 1 | Its headline_log10_amplitude
search_log10_amplitude | run percentile | 1 | Its common_log10_amplitude
search_log10_upper_limit | run | 1 | Its common_log10_upper_limit
search_log_bayes_factor | run | 1 | Its common_log_bayes_factor
search_hd_log_bayes_factor | run | 1 | Its hd_log_bayes_factor
search_p_value | run | 1 | Its p_value
search_snr | run orf | 1 | The mean of its snr over the draws
search_snr_spread | run orf | 1 | Their standard deviation
""")
_SCALARS = ("common_log10_upper_limit", "common_log_bayes_factor", "hd_log_bayes_factor", "p_value")


def row(search: Results) -> dict[str, Any]:
    found = {f"search_{name.removeprefix('common_')}": search.array(name).item() for name in _SCALARS if name in search}
    found["search_verdict"], percentiles = search.attributes["verdict"], search.array("percentile").tolist()
    for name in ("headline_log10_amplitude", "common_log10_amplitude"):
        found[f"search_{name.removeprefix('common_')}"] = dict(zip(percentiles, search.array(name), strict=True))
    if "snr" in search:
        orfs, snr = search.array("orf"), search.array("snr")
        found["search_snr"] = dict(zip(orfs, snr.mean(axis=0), strict=True))
        found["search_snr_spread"] = dict(zip(orfs, snr.std(axis=0), strict=True))
    return found
