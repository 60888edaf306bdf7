"""The settings of a run, table by table."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, create_model

from ..registry import NAMES, Analysis, analyses
from .noise import NoiseConfig, NoisePriors
from .section import Days, Located, Position, Section, resolve_path

DialectChoice = Literal["auto", "tempo2", "pint", "exact"]
_OF_ONE_SOURCE = "As at the top level, for this release alone"


def _resolve_ephemeris(name: str, info: ValidationInfo) -> str:
    is_path = "/" in name or name.lower().endswith(".bsp")
    return str(resolve_path(Path(name), info)) if is_path else name


def _check_clock(name: str) -> str:
    if not (name.upper().startswith("TT(") and name.endswith(")") and len(name.split()) == 1):
        raise ValueError("should be a realisation of Terrestrial Time, such as TT(BIPM2023) or TT(TAI)")
    return name.upper()


def _resolve_store(location: str, info: ValidationInfo) -> str:
    return location if "://" in location else str(resolve_path(Path(location), info))


def _table_if_on(value: Any) -> Any:
    """True stands for the table with its defaults, and false for none."""
    return ({} if value else None) if isinstance(value, bool) else value


def _check_walltime(text: str) -> str:
    if not re.fullmatch(r"(\d+-)?\d+:\d\d:\d\d", text):
        raise ValueError("should be hours:minutes:seconds, such as '01:30:00'")
    return text


def _check_loss(entry: str) -> str:
    if not re.fullmatch(r".+ lost [0-9]+ of [0-9]+", entry):
        raise ValueError("should be as the run's message gives it, such as 'J1909-3744 lost 40 of 100'")
    return entry


def _check_source_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.+-]*", name):
        raise ValueError("should be one word of letters, digits and . _ + -")
    return name


def _as_list(value: Any) -> Any:
    return () if value is None else value if isinstance(value, list | tuple) else (value,)


Paths = Annotated[tuple[Located, ...], BeforeValidator(_as_list)]
EphemerisName = Annotated[str, BeforeValidator(str), Field(min_length=1), AfterValidator(_resolve_ephemeris)]
ClockName = Annotated[str, AfterValidator(_check_clock)]


class PulsarFiles(Section):
    par: Located = Field(description="A pulsar's par file")
    tim: Located = Field(description="Its tim file")


class SiteConfig(Section):
    position: Position | None = Field(default=None, description="ITRS x, y and z in metres; a new site needs it")
    clock: str | None = Field(
        default=None, description='Its time scale in clock files, `UTC(NAME)` by default; `"UTC"` needs none'
    )
    aliases: tuple[str, ...] = Field(default=(), description="Other names in tim files")
    pressure: Located | None = Field(default=None, description="A table of MJD and surface pressure in kPa")
    zenith_wet_delay: Located | None = Field(default=None, description="A table of MJD and zenith wet delay in seconds")


class FitConfig(Section):
    max_iterations: int = Field(default=50, ge=0, description="Steps before a fit is given up as not converged")
    outlier_sigma: float = Field(default=5.0, gt=0, description="A whitened residual beyond this is an outlier")
    drop_outliers: bool = Field(default=False, description="Refit without the outliers")
    estimate_noise: bool = Field(default=False, description="Estimate the noise by maximum likelihood")
    stride_days: Days | None = Field(
        default=None, gt=0, description="Fit a value for each group of TOAs within this many days"
    )
    stride_parameter: Literal["DM", "FDDC"] = Field(default="DM", description="What the stride fit varies")


class CompareConfig(Section):
    ephemerides: tuple[EphemerisName, ...] = Field(default=(), description="Ephemerides for `ptaflow compare`")
    clocks: tuple[ClockName, ...] = Field(default=(), description="Clock realisations for it")
    dialects: tuple[DialectChoice, ...] = Field(default=(), description="Dialects for it")


class ClusterConfig(Section):
    kind: Literal["slurm", "pbs"] = Field(description="The batch system that starts the workers")
    jobs: int = Field(default=1, ge=1, description="Batch jobs to submit")
    cores: int = Field(default=4, ge=1, description="Cores of each job, with a worker on each")
    memory_gb: float = Field(default=8.0, gt=0, description="Memory of each job, shared among its workers")
    walltime: Annotated[str, AfterValidator(_check_walltime)] = Field(
        default="01:00:00", description="Time limit of each job"
    )
    queue: str | None = Field(default=None, description="Queue or partition")
    account: str | None = Field(default=None, description="Account to charge")
    interface: str | None = Field(default=None, description="Network interface of scheduler and workers, such as `ib0`")
    directives: tuple[str, ...] = Field(default=(), description="More `#SBATCH` or `#PBS` options")
    prologue: tuple[str, ...] = Field(default=(), description="Shell commands that each job runs first")
    log_dir: Located | None = Field(default=None, description="A folder for the jobs' output")
    wait_minutes: float = Field(default=60.0, gt=0, description="How long to wait with no worker before giving up")


class NightlyConfig(Section):
    out: Annotated[str, AfterValidator(_resolve_store)] | None = Field(
        default=None, description="The store that `ptaflow serve` keeps up to date: a folder or an `s3://` address"
    )
    cron: str = Field(default="0 3 * * *", description="When it runs: minute, hour, day, month, weekday")
    timezone: str = Field(default="UTC", description="The time zone of `cron`")
    retries: int = Field(default=3, ge=0, description="Further tries at refreshing the reference data")
    retry_seconds: float = Field(default=120.0, ge=0, description="The wait before each")
    hold_lost_toas: bool | None = Field(
        default=None,
        description="Keep the last result of a pulsar that has lost TOAs; by default only the nightly flow does",
    )
    accept_lost_toas: tuple[Annotated[str, AfterValidator(_check_loss)], ...] = Field(
        default=(), description="Losses of TOAs that are meant, each as the run's message gives it"
    )
    rms_jump: float = Field(default=1.2, gt=1, description="It has no effect, and older configurations may keep it")


class SourceConfig(Section):
    source: Located | None = Field(
        default=None, description="One release of a combination: a folder or a configuration"
    )
    name: Annotated[str, AfterValidator(_check_source_name)] | None = Field(
        default=None, description="Its name in the results; by default `release`, or else that of `source`"
    )
    release: Annotated[str, AfterValidator(str.lower)] | None = Field(default=None, description=_OF_ONE_SOURCE)
    exclude: tuple[str, ...] = Field(default=(), description=_OF_ONE_SOURCE)
    pulsars: tuple[PulsarFiles, ...] = Field(default=(), description=_OF_ONE_SOURCE)
    clock_dir: Paths = Field(default=(), description=_OF_ONE_SOURCE)
    own_clocks: Paths | None = Field(default=None, description=_OF_ONE_SOURCE)
    dialect: DialectChoice = Field(default="auto", description=_OF_ONE_SOURCE)
    waive: tuple[str, ...] = Field(default=(), description=_OF_ONE_SOURCE)
    sites: dict[str, SiteConfig] = Field(default={}, description=_OF_ONE_SOURCE)
    fit: FitConfig = FitConfig()
    noise: NoiseConfig = NoiseConfig()


def _table_of(analysis: Analysis) -> Any:
    default = None if analysis.on_request else Field(default_factory=analysis.settings)
    if analysis.on_request or analysis.optional:
        return Annotated[analysis.settings | None, BeforeValidator(_table_if_on)], default
    return analysis.settings, default


_AnalysisTables: Any = create_model(
    "_AnalysisTables", __base__=Section, **{analysis.name: _table_of(analysis) for analysis in analyses()}
)


class Config(_AnalysisTables):
    source: Located | None = Field(default=None, description="A release folder to search for par and tim files")
    release: Annotated[str, AfterValidator(str.lower)] | None = Field(
        default=None, description="A release of the catalog, whose settings go under these"
    )
    exclude: tuple[str, ...] = Field(default=(), description="Patterns of files or folders in it to pass over")
    pulsars: tuple[PulsarFiles, ...] = Field(default=(), description="Files named one by one")
    sources: tuple[SourceConfig, ...] = Field(default=(), description="Releases to combine")
    ephemeris: EphemerisName | None = Field(
        default=None, description="A name or a file, in place of each par file's EPHEM"
    )
    ephemeris_dir: Located | None = Field(default=None, description="A folder to search first for ephemerides by name")
    clock: ClockName | None = Field(default=None, description="A realisation of TT, in place of each par file's CLK")
    clock_dir: Paths = Field(
        default=(), description="Folders of clock files, the first winning; else `$TEMPO2/clock`, else the cache"
    )
    own_clocks: Paths | None = Field(
        default=None, description="Clock files or folders to go over the default ones; by default, those in `source`"
    )
    dialect: DialectChoice = Field(default="auto", description="Whose conventions to follow")
    waive: tuple[str, ...] = Field(default=(), description="Keys of par files to pass over, with a warning")
    provisional: Literal["mark", "refuse"] = Field(
        default="mark", description="What to do with TOAs past the end of a table"
    )
    offline: bool = Field(default=False, description="Never download reference data")
    replace: bool = Field(default=False, description="Allow a run to remove every pulsar that the store has")
    chunk_size: int = Field(default=20_000, ge=1, description="TOAs in a chunk")
    timeout_minutes: float = Field(default=20.0, gt=0, description="How long one task may take on a worker")
    sites: dict[str, SiteConfig] = Field(default={}, description="New sites, and changes to known ones")
    fit: FitConfig = FitConfig()
    noise: NoiseConfig = NoiseConfig()
    compare: CompareConfig = CompareConfig()
    nightly: NightlyConfig = NightlyConfig()
    cluster: ClusterConfig | None = None

    def by_source(self) -> dict[str, "Config"]:
        """The whole configuration of each release that is combined. Without `sources`, this one under the name ""."""
        return {
            entry.name or "": self.model_copy(
                update={key: value for key, value in entry if key != "name"} | {"sources": ()}
            )
            for entry in self.sources
        } or {"": self}

    @property
    def analyses(self) -> dict[str, Any]:
        """The settings of each analysis that is to run. One release of a combination may ask for it alone."""
        tables = ((name, getattr(own, name, None)) for name in NAMES for own in (*self.sources, self))
        return {name: settings for name, settings in tables if settings and settings.is_wanted}

    @property
    def estimates_missing_noise(self) -> bool:
        return any(each.needs_missing_noise for each in self.analyses.values()) and not self.fit.estimate_noise

    @property
    def variants_share_noise(self) -> bool:
        return any(each.compares_evidence for each in self.analyses.values())


TABLES: dict[str, type[Section]] = {
    "": Config,
    "pulsars": PulsarFiles,
    "sources": SourceConfig,
    "sites": SiteConfig,
    "fit": FitConfig,
    "noise": NoiseConfig,
    "noise.priors": NoisePriors,
    **{analysis.name: analysis.settings for analysis in analyses()},
    "compare": CompareConfig,
    "nightly": NightlyConfig,
    "cluster": ClusterConfig,
}
