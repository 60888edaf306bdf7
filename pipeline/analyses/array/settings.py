"""The table [array]."""

from typing import Literal

from pydantic import Field

from ...config.section import AnalysisSettings, Days

Planet = Literal["mercury", "venus", "mars", "jupiter", "saturn", "uranus", "neptune"]


class ArrayConfig(AnalysisSettings):
    grid_days: Days = Field(default=30.0, ge=1, description="Width of the bins of the common time grid")
    harmonics: int = Field(default=30, ge=2, le=200, description="Frequencies of the common process")
    spectral_index: float = Field(default=13 / 3, ge=0, le=7, description="Spectral index of the common process")
    angle_bins: int = Field(default=10, ge=1, description="Bins of angular separation")
    scrambles: int = Field(
        default=0, ge=0, description="Sky scrambles for the significance of Hellings-Downs correlation"
    )
    seed: int = Field(default=0, ge=0, description="Seed of the scrambles")
    signal_days: Days = Field(
        default=240.0, gt=0, description="Time resolution of the clock signal and barycentre offset"
    )
    planets: tuple[Planet, ...] = Field(
        default=("mercury", "venus", "mars", "jupiter", "saturn"), description="Planets whose masses are fitted"
    )
