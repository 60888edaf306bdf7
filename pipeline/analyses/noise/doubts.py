"""What in a pulsar's noise posterior has not converged, leans on its prior, or could as well be something else."""

from collections.abc import Iterator

import numpy as np

from ....timing.fitting.noise_estimation import LIKELY_EFACS
from ....timing.inference.pulsar import Inference
from ....timing.inference.terms import ends_of, laws_of
from ...config.noise import NoiseConfig

MOST_R_HAT = 1.05
LEAST_EFFECTIVE_DRAWS = 100
_MOST_NAMED = 4
_WIND_SIGMA = 3.0
# A posterior is cut off if the last hundredth of its prior holds this share of it.
_AT_THE_EDGE = 0.1


def is_converged(r_hat: np.ndarray, effective: np.ndarray, wanted: int) -> np.ndarray:
    return np.asarray((r_hat <= MOST_R_HAT) & (effective >= min(LEAST_EFFECTIVE_DRAWS, wanted)))


def doubts_about(found: Inference, settings: NoiseConfig) -> Iterator[str]:
    posterior, priors = found.posterior, found.posterior.sampler.priors
    if held := [law.label for law in posterior.sampler.laws if not law.priors]:
        yield f"noise that is no plain power law is held as it was given, and not sampled: {', '.join(held)}."
    has_wind = any(law.kind == "solar_wind" for law in posterior.sampler.laws)
    if settings.infer == "choose" and has_wind and (wind := found.wind_offset) and abs(wind[0]) > _WIND_SIGMA * wind[1]:
        given = found.model.number("NE_SW", found.model.settings.electron_density)
        yield (
            f"the solar-wind noise may stand for a wrong mean density: NE_SW is {given:g}, and without that noise the "
            f"TOAs give {given + wind[0]:.1f} ± {wind[1]:.1f}. Fit NE_SW in the par file."
        )
    if not priors:
        return
    keys, draws = np.array(list(priors)), posterior.values.reshape(-1, len(priors))
    (r_hat, effective), (low, high) = posterior.diagnosis, ends_of(posterior.sampler.terms)
    if (slow := ~is_converged(r_hat, effective, settings.effective_draws)).any():
        yield (
            f"the noise posterior has not converged: R̂ is up to {r_hat.max():.2f}, with as few as "
            f"{effective.min():.0f} effective draws, in {_some(keys[slow])}. Set noise.most_draws "
            f"above {len(posterior.chains[0])}."
        )
    is_size = np.array([not key.endswith("_gamma") for key in keys])
    if (cut := is_size & ((draws > high - (high - low) / 100).mean(axis=0) > _AT_THE_EDGE)).any():
        yield (
            f"the noise runs into the upper end of its prior, so it is understated: {_some(keys[cut])}. Widen that "
            "range under [noise.priors]."
        )
    is_efac, (lower, upper) = np.char.endswith(keys, "efac"), np.percentile(draws, (5, 95), axis=0)
    if (odd := is_efac & ((upper < LIKELY_EFACS[0]) | (lower > LIKELY_EFACS[1]))).any():
        yield f"the tim file's uncertainties are far from the TOAs' scatter: {_some(keys[odd])}. Check those TOAs."


def _some(keys: np.ndarray) -> str:
    return ", ".join(keys[:_MOST_NAMED]) + (f" and {len(keys) - _MOST_NAMED} more" if len(keys) > _MOST_NAMED else "")


def is_red_or_dm(found: Inference, settings: NoiseConfig) -> bool:
    """Whether one of red and DM noise was chosen, where the evidence does not favour it over the other."""
    chosen = {law.kind for law in laws_of(found.posterior.sampler.terms)} & {"red", "dm"}
    if settings.infer != "choose" or len(chosen) != 1:
        return False
    return found.is_narrow_band or bool(abs(found.dm_over_red) < np.log(settings.least_bayes_factor))
