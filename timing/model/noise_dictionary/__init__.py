"""Noise from enterprise's dictionaries, restated as lines of a par file."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

from ...errors import Report
from ...formats.par.reader import with_keys
from ...noise.model import without_families
from ...noise.parameters import PARAMETERS as NOISE_PARAMETERS
from ...noise.processes import DM_TO_STRAIN
from ...numerics.twofloat import TwoFloat
from ...parameters.timing_model import TimingModel
from ...toas import Toas
from .delays import add_delays
from .draft import DictionaryOptions as DictionaryOptions
from .draft import Draft
from .draft import with_enterprise_kinds as with_enterprise_kinds
from .processes import add_processes, in_usual_words
from .white import add_ecorr, add_white_noise, add_wideband_noise

DM_AMPLITUDES = ("dm_gp_log10_A", "dmgp_log10_A", "dm_noise_log10_A", "dm_log10_A")
_RANDOM = re.compile(r"(efac|equad|ecorr|log10_A|gamma|components|logf)$")


def apply_dictionary(
    model: TimingModel,
    toas: Toas,
    entries: Mapping[str, float],
    options: DictionaryOptions,
    report: Report | None = None,
) -> tuple[TimingModel, set[str]]:
    """`entries` are this pulsar's, less the prefix of its name. Each kind of noise given replaces the par file's.

    Returns the model and the keys that were used, or left out on request.
    """
    draft = Draft(model, toas, entries, options, report or Report())
    for add in (add_white_noise, add_ecorr, add_wideband_noise, add_processes, add_delays):
        add(draft)
    return draft.finish(), draft.used | draft.ignored


def random_noise(pulsar: str, entries: Mapping[str, float], options: DictionaryOptions) -> dict[str, float]:
    """Of the entries used, those that are left to model in the residuals, with enterprise's DM normalisation."""
    kept = {key: value for key, value in entries.items() if not options.ignores(pulsar, key)}
    if options.dm_normalisation == "temponest":
        kept |= {key: kept[key] + math.log10(DM_TO_STRAIN) for key in DM_AMPLITUDES if key in kept}
    kept = in_usual_words(kept)
    indices = {key.removesuffix("gamma") + "idx" for key in kept if key.endswith("_gamma")}
    return {key: value for key, value in kept.items() if _RANDOM.search(key) or key in indices}


def with_own_noise(model: TimingModel) -> TimingModel:
    """Noise from elsewhere than the par file asks for a plain generalised least-squares fit, in any dialect."""
    return with_keys(
        model,
        [
            "MODE 1",
            *["TNsubtractPoly 0"] * ("TNsubtractPoly" not in model and model.dialect.noise.subtracts_polynomials),
        ],
    )


def noise_of(model: TimingModel) -> TimingModel:
    """Keep only a model's noise lines."""
    rest = without_families(model, {spec.name for spec in NOISE_PARAMETERS})
    return replace(model.without(*rest.parameters), comments=())


def with_noise_of(other: TimingModel, model: TimingModel) -> TimingModel:
    """Give a model the noise of another, whose dialect may normalise DM noise differently."""
    noise, powers = noise_of(other), model.dialect.noise.dm_noise_as_strain - other.dialect.noise.dm_noise_as_strain
    if powers and noise.number("TNDMAmp"):
        noise = noise.with_values({"TNDMAmp": TwoFloat(noise.number("TNDMAmp") + powers * math.log10(DM_TO_STRAIN))})
    return with_own_noise(model.without(*noise_of(model).parameters).with_parameters(noise.parameters.values()))
