"""The table [noise]: how to read noise dictionaries, and how to infer the noise from the TOAs."""

from dataclasses import fields
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, Field

from ...timing.errors import PtaflowError
from ...timing.model.noise_dictionary import DictionaryOptions
from ...timing.parameters.conditions import WHERE, parse_conditions
from .section import AnalysisSettings, Days, Located, Megahertz, Section

Process = Literal["red", "dm", "chromatic", "solar_wind", "band", "system"]
Candidate = Literal["equad", "ecorr", Process]
Counts = Annotated[tuple[Annotated[int, Field(ge=1, le=2000)], ...], Field(min_length=1)]
_COUNTS = (10, 20, 30, 50, 100)


def _check_selector(text: str) -> str:
    if len(text.split()) not in (2, 3):
        raise ValueError("should select TOAs as a JUMP does, such as '-B 10CM' or 'FREQ 0 960'")
    if text.split()[0] == WHERE:
        try:
            parse_conditions(text.split()[1])
        except PtaflowError as problem:
            raise ValueError(str(problem).rstrip(".")) from None
    return text


def _prior(least: float, most: float, default: tuple[float, float], description: str) -> Any:
    def check(ends: tuple[float, float]) -> tuple[float, float]:
        if not least <= ends[0] <= ends[1] - 0.01 <= ends[1] <= most:
            raise ValueError(f"should be a lower and a higher value, from {least:g} to {most:g}")
        return ends

    field: Any = Field(default=default, description=f"The range of {description}")
    field.metadata.append(AfterValidator(check))
    return field


class NoisePriors(Section):
    """The defaults are those of PPTA DR3 (Reardon et al. 2023), and for wideband DMs those of enterprise_extensions."""

    efac: tuple[float, float] = _prior(0.001, 1000, (0.01, 10.0), "EFAC and DMEFAC")
    equad: tuple[float, float] = _prior(-12, 0, (-10.0, -5.0), "log₁₀ of EQUAD in seconds, which is added after EFAC")
    ecorr: tuple[float, float] = _prior(-12, 0, (-10.0, -5.0), "log₁₀ of ECORR in seconds")
    dmequad: tuple[float, float] = _prior(-12, 3, (-7.0, 0.0), "log₁₀ of DMEQUAD in pc/cm³, added after DMEFAC")
    amplitude: tuple[float, float] = _prior(-25, -5, (-20.0, -11.0), "log₁₀ of a process's strain amplitude")
    index: tuple[float, float] = _prior(-5, 10, (0.0, 7.0), "its spectral index")
    wind_amplitude: tuple[float, float] = _prior(-20, 3, (-10.0, 1.0), "log₁₀ of the solar-wind noise's amplitude")
    wind_index: tuple[float, float] = _prior(-5, 10, (-4.0, 4.0), "its spectral index")


class NoiseConfig(AnalysisSettings):
    dictionaries: tuple[Located, ...] = Field(
        default=(), description="enterprise noise dictionaries, or folders of them"
    )
    backend_flag: str | None = Field(
        default=None, description="The flag that names backends; found from the TOAs by default"
    )
    frequencies: Annotated[int, Field(ge=1, le=2000)] | dict[str, Annotated[int, Field(ge=0, le=2000)]] = Field(
        default=30,
        description="Frequencies of each red process in a dictionary, or a table by process or PULSAR_process",
    )
    bands: dict[str, tuple[Megahertz, Megahertz]] = Field(
        default={}, description="The range in MHz of each `band_noise_NAME`"
    )
    selections: dict[str, Annotated[str, AfterValidator(_check_selector)]] = Field(
        default={}, description="The par-file selector for each name in the keys that is no backend"
    )
    shortest_days: dict[str, Annotated[Days, Field(gt=0)]] = Field(
        default={}, description="A process's shortest period, in place of `frequencies`"
    )
    dm_normalisation: Literal["enterprise", "temponest"] | None = Field(
        default=None, description="That of `dm_gp_log10_A`; by default enterprise's, checked against the likelihood"
    )
    ignore: tuple[str, ...] = Field(
        default=(), description="Keys to leave out, such as `gp_sw_*` or `J1713+0747_dmexp*`"
    )
    infer: Literal["posterior", "choose"] | None = Field(
        default=None, description="Sample each pulsar's noise model, or choose the model first, as `--noise` does"
    )
    hold_white: bool = Field(default=False, description="Keep EFAC, EQUAD and ECORR as they are given")
    candidates: tuple[Candidate, ...] = Field(default=get_args(Candidate), description="The noise to choose from")
    candidate_frequencies: Counts | dict[Process, Counts] = Field(
        default=_COUNTS, description="The numbers of frequencies to choose from, or a table of them by process"
    )
    least_bayes_factor: float = Field(default=10.0, ge=1, le=100, description="What a term needs, to be chosen")
    effective_draws: int = Field(default=200, ge=10, description="Sampling stops when every parameter has this many")
    most_draws: int | None = Field(
        default=None,
        ge=30,
        description="Or when each of four chains has this many: 1000, or fewer for the largest models",
    )
    redo_growth: float = Field(
        default=0.1, ge=0, description="The share by which a pulsar's TOAs or span must grow for its noise to be redone"
    )
    seed: int = Field(default=0, ge=0, description="Seed of the sampler")
    priors: NoisePriors = NoisePriors()

    @property
    def dictionary_options(self) -> DictionaryOptions:
        """Give the settings that say how a dictionary is read."""
        return DictionaryOptions(**{field.name: getattr(self, field.name) for field in fields(DictionaryOptions)})

    @property
    def counts(self) -> dict[str, tuple[int, ...]]:
        """Give the numbers of frequencies to choose from for each kind of process."""
        given = self.candidate_frequencies
        return {kind: given.get(kind, _COUNTS) if isinstance(given, dict) else given for kind in get_args(Process)}

    @property
    def is_wanted(self) -> bool:
        return self.infer is not None

    @property
    def needs_missing_noise(self) -> bool:
        """The first fit must be near the last, and must not take red noise for outliers."""
        return True
