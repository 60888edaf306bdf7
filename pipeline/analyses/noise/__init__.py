"""Each pulsar's noise: the choice of its model by evidence, and that model's posterior."""

from ...config.noise import NoiseConfig
from ...registry import Analysis
from .schema import NOISE, PART, PARTS

ANALYSIS = Analysis(
    name="noise",
    title="the noise inference",
    settings=NoiseConfig,
    on_request=True,
    variables=NOISE,
    attributes="`warnings` by pulsar",
    parts_group=PARTS,
    part_variables=PART,
    part_attributes="`settings` (all of `[noise]`, with the priors); `inferred` (the noise that the fit uses, as `par` "
    "lines and as a `dictionary`); `warnings`; `dm_over_red` and `is_red_or_dm`; and `last_mjd`, `days`, `backends` "
    "and `standing`, by which a rerun decides whether to redo it",
    feeds_back=True,
)
