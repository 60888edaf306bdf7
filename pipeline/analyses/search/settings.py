"""The table [search]."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ...config.section import AnalysisSettings


def _range_within(least: float, most: float) -> AfterValidator:
    def check(ends: tuple[float, float]) -> tuple[float, float]:
        if not least <= ends[0] < ends[1] <= most:
            raise ValueError(f"should be a lower and a higher value, from {least:g} to {most:g}")
        return ends

    return AfterValidator(check)


AmplitudeRange = Annotated[tuple[float, float], _range_within(-22, -10)]
IndexRange = Annotated[tuple[float, float], _range_within(0, 9)]


class SearchConfig(AnalysisSettings):
    frequencies: int = Field(default=14, ge=1, le=60, description="Frequencies of the common process")
    spectral_index: float = Field(default=13 / 3, ge=0, le=7, description="Its index, where that is not free")
    amplitude_prior: AmplitudeRange = Field(default=(-18.0, -12.0), description="The range of log₁₀ of its amplitude")
    index_prior: IndexRange = Field(default=(0.0, 7.0), description="The range of its index, where that is free")
    spectrum_prior: Annotated[tuple[float, float], _range_within(-12, -2)] = Field(
        default=(-10.0, -4.0), description="The range of log₁₀ of the free spectrum's rms in seconds"
    )
    red_frequencies: int = Field(
        default=30, ge=1, le=200, description="Frequencies of a pulsar's red noise, unless its noise model gives them"
    )
    red_span: Literal["pulsar", "array"] = Field(default="pulsar", description="The span that they are harmonics of")
    red_amplitude_prior: AmplitudeRange = Field(
        default=(-20.0, -11.0), description="The range of log₁₀ of the red noise's amplitude"
    )
    red_index_prior: IndexRange = Field(default=(0.0, 7.0), description="The range of its index")
    estimate_noise: bool = Field(
        default=True, description="Estimate the white and DM noise of a pulsar that has none given"
    )
    chromatic_draws: int = Field(
        default=32, ge=0, le=1000, description="With `--noise`, draws of DM and other chromatic noise; 0 holds it"
    )
    ephemeris_errors: bool = Field(
        default=False, description="Marginalise errors in the ephemeris's frame and outer planets"
    )
    asteroid_belt: bool = Field(
        default=True,
        description="Include the asteroids' masses in those errors, with a prior from how JPL's ephemerides differ",
    )
    ephemeris_prior_scale: float = Field(
        default=1.0, ge=0.001, le=100, description="The width of those errors' priors, as a multiple of the usual"
    )
    draws: int = Field(default=1000, ge=16, le=100_000, description="Draws of the noise for the optimal statistic")
    spectrum_draws: int = Field(
        default=400, ge=16, le=100_000, description="Draws in each of the free spectrum's four chains"
    )
    phase_shifts: int = Field(default=20_000, ge=1, le=10_000_000, description="Phase shifts for a p-value")
    scrambles: int = Field(default=2000, ge=1, le=1_000_000, description="Sky scrambles for a p-value")
    angle_bins: int = Field(default=10, ge=1, le=100, description="Bins of angular separation")
    seed: int = Field(default=0, ge=0, description="Seed of all draws, shifts and scrambles")

    @property
    def needs_missing_noise(self) -> bool:
        return self.estimate_noise

    @property
    def compares_evidence(self) -> bool:
        return True
