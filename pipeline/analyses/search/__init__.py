"""The search for a gravitational-wave background, with each pulsar's red noise marginalised."""

from ...registry import Analysis
from .schema import SEARCH, SHARE, SHARES
from .settings import SearchConfig

ANALYSIS = Analysis(
    name="search",
    title="the search",
    settings=SearchConfig,
    on_request=True,
    variables=SEARCH,
    attributes="`verdict` (the baseline's; a comparison has each under `variants`); "
    "`settings` (all of `[search]`, with the priors); `first_mjd` and `last_mjd` (the array's span); "
    "`warnings` (what has not converged)",
    parts_group=SHARES,
    part_variables=SHARE,
    part_attributes="for each variant, `red_frequencies`, `red_fundamental` in Hz and `direction`",
)
