"""One pulsar's share of a run: its files and every setting that bears on its result."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ...data_catalog.sites import site_table
from ...timing.errors import PtaflowError, UsageError
from ...timing.formats.tim.includes import included_by
from ...timing.observatory.sites import Site, SiteTable
from ..config import Config
from ..release.discovery import Source
from ..release.noise_files import read_dictionaries
from .configured_sites import configured_sites
from .variants import Variant

_SAMPLE = 20_000  # bytes


class InferredNoise(NamedTuple):
    """The noise that an analysis has found for a pulsar, which takes the place of any other in its fit."""

    par: str  # the noise lines of a par file
    dictionary: Mapping[str, float]  # the same by enterprise's keys, less the pulsar's name


@dataclass(frozen=True)
class Job:
    source: Source
    config: Config
    variants: Sequence[Variant]
    sites: Mapping[str, Sequence[Site]]  # the configuration's, for each dialect
    noise: Mapping[str, float]  # its entries in the noise dictionaries, less the prefix of its name
    # In a combination: the name of its release, the pulsar's name in the store, and the jobs of its later releases.
    label: str = ""
    known_as: str = ""
    others: tuple["Job", ...] = ()
    inferred: InferredNoise | None = None

    @property
    def name(self) -> str:
        return self.known_as or self.source.name

    @property
    def parts(self) -> list["Job"]:
        """One for each release."""
        return [replace(self, others=()), *self.others]

    def ephemeris(self, variant: Variant) -> str:
        return variant.ephemeris or self.source.par.ephemeris

    def likely_toas(self) -> int:
        """Guess their number from the first lines of the tim files. Only a short one is searched for includes."""
        lines = 0.0
        for tim in (part.source.tim for part in self.parts):
            with suppress(OSError, PtaflowError):
                files = [tim, *included_by(tim)] if tim.stat().st_size < _SAMPLE else [tim]
                lines += sum(map(_likely_lines, files))
        return int(lines)

    def site_table(self, dialect: str) -> SiteTable:
        settled = {alias.lower() for site in self.config.sites.values() for alias in site.aliases}
        return site_table(dialect, self.sites[dialect], settled)


def _likely_lines(path: Path) -> float:
    with path.open("rb") as file:
        sample = file.read(_SAMPLE)
    return path.stat().st_size * sample.count(b"\n") / max(len(sample), 1)


def make_jobs(config: Config, sources: Sequence[Source], variants: Sequence[Variant]) -> tuple[list[Job], list[str]]:
    """The jobs, and the warnings about the noise dictionaries as a whole."""
    try:
        sites = {dialect: configured_sites(config, dialect) for dialect in ("tempo2", "pint", "exact")}
        noise = read_dictionaries(
            config, {name: source.name for source in sources for name in (source.name, *source.par.names)}
        )
    except PtaflowError as problem:
        raise UsageError(str(problem)) from None
    light = config.model_copy(update={"pulsars": ()})
    return [Job(source, light, variants, sites, noise.entries[source.name]) for source in sources], noise.warnings
