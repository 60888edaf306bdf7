"""An invented array, written as the par, tim and clock files of a release."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...data_catalog.sites import site_table
from ...timing.array.background import hellings_downs
from ...timing.constants import DAY, YEAR_DAYS
from ...timing.errors import UsageError
from ...timing.formats.par.reader import parse_par
from ...timing.formats.par.writer import format_par
from ...timing.formats.tim.writer import format_tim
from ...timing.noise.model import DEFAULT_FREQUENCIES, fourier_basis, power_law
from ...timing.numerics.arrays import Floats
from ...timing.parameters.settings import DEFAULT_EPHEMERIS
from ...timing.parameters.timing_model import TimingModel
from ...timing.terms.astrometry import initial_direction
from ...timing.toas import Toas
from ..astropy_values import in_unit
from ..config import FOLDER_CONFIG, Config
from ..output_files import holds_files, writing_folder
from ..plan.reference_data import Reference, load_reference
from ..stages import through_stages
from ..stages.columns import Pulsar, toa_values
from .invented_pulsars import LAST_MJD, MARK, clock_files, invent_par, invent_toas

BACKGROUND_INDEX = 13 / 3
_CHUNK = 20_000


def simulate(
    out: str | Path,
    *,
    pulsars: int = 20,
    toas: int = 1000,
    seed: int = 0,
    years: float = 15.0,
    red_noise: bool = False,
    background: float = 0.0,
) -> Path:
    """Write an array of `pulsars` with `toas` each to the folder `out`, which `run` then needs nothing else for.

    The par files hold the true values. `background` is the strain amplitude of a Hellings-Downs background.
    """
    years = in_unit(years, "yr", "years")
    if pulsars < 1 or toas < 30 or seed < 0 or not 1 <= years <= 40 or not 0 <= background < 1e-11:
        raise UsageError(
            "a simulation needs 1 pulsar or more, 30 TOAs or more each, 1 to 40 years, a seed from 0 and a "
            "background from 0 to 1e-11."
        )
    folder = Path(out).expanduser()
    with writing_folder(folder, "simulation", "a simulation", unlisted=_unlisted(folder)) as drafts:
        _write_array(drafts, pulsars, toas, seed, years, red_noise, background)
    return folder


def _write_array(
    folder: Path, pulsars: int, toas: int, seed: int, years: float, red_noise: bool, background: float
) -> None:
    (folder / "clock").mkdir()
    generators = [np.random.default_rng(child) for child in np.random.SeedSequence(seed).spawn(pulsars + 1)]
    first = LAST_MJD - years * YEAR_DAYS
    for name, text in clock_files(generators[0]).items():
        (folder / "clock" / name).write_text(text)
    (folder / FOLDER_CONFIG).write_text(f'{MARK}\nsource = "."\nclock_dir = "clock"\n')
    reference = load_reference(Config(clock_dir=(folder / "clock",)), [DEFAULT_EPHEMERIS])

    models: list[TimingModel] = []
    for number, generator in enumerate(generators[1:]):
        lines = invent_par(generator, number, (first + LAST_MJD) / 2, red_noise, {model.name for model in models})
        models.append(parse_par(lines, "invented"))
    shared = background_signals(models, background, first, generators[0])
    for model, generator, signal in zip(models, generators[1:], shared, strict=True):
        model, planned = invent_toas(generator, model, toas, first)
        mjd = planned.mjd.high
        offsets = planned.error * generator.normal(size=toas) + signal(mjd)
        if red_noise:
            spectrum = RedSignal.draw(
                generator, model.number("TNRedAmp"), model.number("TNRedGam"), mjd.min(), mjd.max()
            )
            offsets += spectrum(mjd)
        (folder / f"{model.name}.par").write_text(format_par(model))
        (folder / f"{model.name}.tim").write_text(format_tim(arrivals(model, planned, offsets, reference)))


def _unlisted(folder: Path) -> list[str]:
    """Refuse a folder that holds anything but a simulation. Name that one's files, in case it has no manifest."""
    if not _is_marked(folder / FOLDER_CONFIG) and folder.exists() and (not folder.is_dir() or holds_files(folder)):
        raise UsageError(f"{folder}: exists and is not an earlier simulation, so it is left alone. Give a new folder.")
    marked = list(filter(_is_marked, (folder / FOLDER_CONFIG, *folder.glob("*.par"), *folder.glob("clock/*.clk"))))
    tims = [path.with_suffix(".tim") for path in marked if path.suffix == ".par"]
    return [path.relative_to(folder).as_posix() for path in (*marked, *tims)]


def _is_marked(path: Path) -> bool:
    return path.is_file() and MARK in path.read_text(errors="replace")


@dataclass(frozen=True)
class RedSignal:
    first: float  # MJD
    fundamental: float  # Hz
    coefficients: Floats

    @classmethod
    def draw(
        cls, generator: np.random.Generator, log_amplitude: float, index: float, first: float, last: float
    ) -> "RedSignal":
        fundamental = 1 / ((last - first) * DAY)
        spread = np.sqrt(power_law(log_amplitude, index, fundamental, DEFAULT_FREQUENCIES))
        return cls(first, fundamental, spread * generator.normal(size=len(spread)))

    def __call__(self, mjd: Floats) -> Floats:
        blocks = np.array_split((mjd - self.first) * DAY, len(mjd) // _CHUNK + 1)
        return np.concatenate(
            [fourier_basis(seconds, self.fundamental, DEFAULT_FREQUENCIES) @ self.coefficients for seconds in blocks]
        )


def background_signals(
    models: Sequence[TimingModel], amplitude: float, first: float, generator: np.random.Generator
) -> list[Callable[[Floats], Floats]]:
    """Each pulsar's residuals under a background: half from the Earth's term, half from its own."""
    if not amplitude:
        return [np.zeros_like] * len(models)
    directions = np.array([initial_direction(model) for model in models])
    correlation = hellings_downs(np.clip(directions @ directions.T, -1, 1)) + np.eye(len(models)) / 2
    independent = [RedSignal.draw(generator, np.log10(amplitude), BACKGROUND_INDEX, first, LAST_MJD) for _ in models]
    mixed = np.linalg.cholesky(correlation) @ np.array([signal.coefficients for signal in independent])
    return [replace(signal, coefficients=row) for signal, row in zip(independent, mixed, strict=True)]


def arrivals(model: TimingModel, planned: Toas, offsets: Floats, reference: Reference) -> Toas:
    """Each TOA moved to its nearest pulse and then by `offsets`, so that those seconds are its residual."""
    table = site_table(model.dialect.name)
    pulsar = Pulsar(model, [table[name] for name in planned.site_names], model.settings.ephemeris)
    toas = planned
    # A shift of the TOA shifts its emission by the same to 1e-3, so the passes leave under 1e-12 of a turn.
    for _ in range(4):
        spans = (slice(start, start + _CHUNK) for start in range(0, len(toas), _CHUNK))
        chunks = (through_stages(toa_values(toas.take(span)), pulsar, reference) for span in spans)
        _, fraction, frequency = np.concatenate([chunk["phase"] for chunk in chunks]).T
        miss = fraction - offsets * frequency
        toas = replace(toas, mjd=toas.mjd - (miss - np.rint(miss)) / frequency / DAY)
    return toas
