"""Which pulsars take part in a search, under what model, and whose share has to be computed."""

from collections.abc import Mapping
from dataclasses import dataclass

from ....timing.array.search.model import SearchModel
from ....timing.errors import PtaflowError
from ...plan.fingerprint import json_digest
from ...store.hierarchy import Group
from ...store.soundness import sound_pulsars
from .settings import SearchConfig

LEAST_PULSARS = 2
LEAST_DAYS = 30.0


@dataclass(frozen=True)
class ShareJob:
    name: str
    model: SearchModel
    search: SearchConfig
    planets: tuple[str, ...]  # with `harmonics`, the slow signals that the array's products measure
    harmonics: int
    waive: tuple[str, ...]
    ephemerides: tuple[str, ...]  # for each variant, a key of `Reference.ephemerides`
    pulsar_inputs: str  # a digest of all that the stored pulsar was made from
    noise_inputs: str  # the same of its inferred noise, if it has any
    software: str

    @property
    def settings(self) -> str:
        """Digest the settings that bear on a share. The other pulsars do so only through the array's span."""
        own = self.search.red_frequencies, self.search.red_span, self.search.ephemeris_errors
        noise = self.noise_inputs and (self.noise_inputs, self.search.chromatic_draws)
        return json_digest([vars(self.model), own, noise, self.software])

    @property
    def inputs(self) -> str:
        return json_digest([self.pulsar_inputs, self.settings])


def searched_pulsars(pulsars: Mapping[str, Group]) -> dict[str, Group]:
    """Choose the pulsars with a sound fit and a span. Raises where there are too few for a search."""
    rows = {name: pulsars[name].attributes for name in sound_pulsars(pulsars)}
    names = [name for name, row in rows.items() if row["last_mjd"] - row["first_mjd"] >= LEAST_DAYS]
    if len(names) < LEAST_PULSARS:
        raise PtaflowError(
            f"it needs {LEAST_PULSARS} pulsars with a sound fit over {LEAST_DAYS:.0f} days or more, and there are "
            f"{len(names)}"
        )
    return {name: pulsars[name] for name in names}


def search_model(config: SearchConfig, pulsars: Mapping[str, Group]) -> SearchModel:
    return SearchModel(
        min(group.attributes["first_mjd"] for group in pulsars.values()),
        max(group.attributes["last_mjd"] for group in pulsars.values()),
        config.frequencies,
        config.spectral_index,
        config.amplitude_prior,
        config.index_prior,
        config.red_amplitude_prior,
        config.red_index_prior,
        config.ephemeris_prior_scale,
        config.asteroid_belt,
    )
