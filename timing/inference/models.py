"""From the noise lines of a timing model to terms that can be sampled, and from a point back to those lines."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..formats.par.reader import with_keys
from ..model.noise_dictionary import with_enterprise_kinds
from ..noise.backends import backend_selectors
from ..noise.model import Measurements, NoiseModel, Process, without_families
from ..noise.processes import RNAMP_TO_STRAIN, RedProcess
from ..noise.white import WHITE_FAMILIES
from ..numerics.twofloat import TwoFloat
from ..parameters.conditions import backend_masks
from ..parameters.selectors import Selector
from ..parameters.spec import Parameter
from ..parameters.timing_model import TimingModel
from .terms import Ecorr, Law, Point, Range, Term, Terms, White, laws_of, priors_of

_EQUADS = ("T2EQUAD", "TNEQ", "TNSQ", "TNGlobalEQ")
WHOLE = {"red": "red_noise", "dm": "dm_gp", "chromatic": "chrom_gp", "solar wind": "gp_sw"}
# Each family of white noise: its kind, and how its key ends.
_WHITE = {
    "T2EFAC": ("efac", "efac"),
    "T2EQUAD": ("equad", "log10_tnequad"),
    "DMEFAC": ("dmefac", "dmefac"),
    "DMEQUAD": ("dmequad", "log10_dmequad"),
}
_DIGITS = 6


def with_plain_white(model: TimingModel, data: Measurements, flag: str | None) -> TimingModel:
    """Restate the white noise as one EFAC for each backend, with an EQUAD where the model has any on its TOAs.

    The backends are those of the model's own EFACs, if each TOA has just one of those.
    """
    lines = []
    wideband = np.isin(np.arange(len(data.toas)), data.dm_rows)
    for factors, equads, rows in ((("T2EFAC", "TNEF"), _EQUADS, True), (("DMEFAC",), ("DMEQUAD",), wideband)):
        used, own = data.toas.used & rows, [line for family in factors for line in model.family(family)]
        if not (own and (np.sum([data.mask(line) for line in own], axis=0)[used] == 1).all()):
            wanted = (f"EFAC {selector} 1" for selector in backend_selectors(data.toas, flag))
            own = with_keys(replace(model, parameters={}), wanted).family("T2EFAC")
        added = [data.mask(line) & used for family in equads for line in model.family(family) if line.number]
        for line in (line for line in own if (data.mask(line) & used).any()):
            lines.append(f"{factors[0]} {line.selector} 1")
            if any((mask & data.mask(line)).any() for mask in added):
                lines.append(f"{equads[0]} {line.selector} 1")
    return with_enterprise_kinds(with_keys(without_families(model, (*WHITE_FAMILIES, *_WHITE)), lines), ["white"])


def with_plain_red(model: TimingModel) -> TimingModel:
    """Restate TEMPO's RNAMP and RNIDX as a strain amplitude and an index."""
    if "TNRedAmp" in model or not model.number("RNAMP"):
        return model
    amplitude, index = np.log10(model.number("RNAMP") * RNAMP_TO_STRAIN), -model.number("RNIDX")
    count = model.number("TNRedC", model.dialect.noise.red_noise_terms)
    lines = [f"TNRedAmp {amplitude}", f"TNRedGam {index}", f"TNRedC {count:g}"]
    return with_keys(model.without("RNAMP", "RNIDX"), lines)


@dataclass(frozen=True)
class TermReader:
    """It reads the terms of a model whose white and red noise are plain."""

    data: Measurements
    priors: Mapping[str, Range]  # by the names of the table [noise.priors]
    holds_white: bool
    stems: Mapping[str, str]  # what a dictionary calls each ECORR line and each process, by their names

    def terms(self, model: TimingModel) -> list[Term]:
        noise = NoiseModel(model, self.data)
        white = () if self.holds_white else self._white(model)
        return [*white, *self._ecorrs(noise), *(self._law(model, process) for process in noise.processes)]

    def _white(self, model: TimingModel) -> Iterator[White]:
        data, names = self.data, self._names([line for family in _WHITE for line in model.family(family)])
        for family, (kind, ending) in _WHITE.items():
            is_of_kind = (np.arange(len(data)) >= len(data.toas)) == kind.startswith("dm")
            for line in model.family(family):
                stem, mask = names[line.selector], data.mask(line)[data.toa] & is_of_kind
                priors = {f"{stem}_{ending}": self.priors[kind.replace("dmefac", "efac")]}
                yield White(kind, f"{kind.upper()} {stem}", stem, priors, (line.name,), mask)

    def _ecorrs(self, noise: NoiseModel) -> Iterator[Ecorr]:
        lines = [noise.model[epochs.parameter] for epochs in noise.epochs]
        names = self._names(lines)
        for line, epochs in zip(lines, noise.epochs, strict=True):
            stem = self.stems.get(line.name) or names[line.selector] + ("_hour" if line.spec.name != "ECORR" else "")
            priors = {} if self.holds_white else {f"{stem}_log10_ecorr": self.priors["ecorr"]}
            label = f"ECORR {stem.removeprefix('basis_ecorr_')}"
            yield Ecorr("ecorr", label, stem, priors, (line.name,), epochs, line.number * line.spec.scale)

    def _law(self, model: TimingModel, process: Process) -> Law:
        """A process that is no plain power law is held."""
        if not isinstance(process, RedProcess) or np.ndim(process.shape):
            return Law("held", process.name, process.name, {}, (), process)
        line, first_word = model[process.parameters[0]], process.name.split()[0]
        kind = {"group": "system", "solar": "solar_wind"}.get(first_word, first_word)
        if kind == "band":
            own = "band_noise_" + process.name.split()[1].replace("-", "_")
        else:
            own = WHOLE.get(process.name) or f"group_noise_{self._names([line])[line.selector]}"
        stem, prefix = self.stems.get(process.name, own) if line.row else own, "wind_" if kind == "solar_wind" else ""
        priors = {f"{stem}_log10_A": self.priors[f"{prefix}amplitude"], f"{stem}_gamma": self.priors[f"{prefix}index"]}
        return Law(kind, process.name, stem, priors, process.parameters, process)

    def _names(self, lines: Sequence[Parameter]) -> dict[Selector | None, str]:
        """Name each selector as enterprise does the backend with those TOAs, or else by its own words."""
        data, names = self.data, dict[Selector | None, str]()
        backends = data.kept("backends", lambda: backend_masks(data.toas))
        for line in (line for line in lines if line.selector and line.selector not in names):
            assert line.selector
            alike = [name for name, mask in backends.items() if np.array_equal(mask, data.mask(line))]
            choices = (*alike, "_".join(line.selector.words), "_".join(str(line.selector).lstrip("-").split()))
            names[line.selector] = next(name for name in choices if name not in names.values())
        return names


def with_point(model: TimingModel, every: Terms, kept: Terms, point: Point) -> TimingModel:
    """Set the lines of the `kept` terms to a point. The model loses the rest of `every` term that it has."""
    values: dict[str, float] = {}
    for term in (term for term in kept if term.priors):
        first, *others = (point[key] for key in term.priors)
        line = model[term.lines[0]]
        if isinstance(term, Law) and isinstance(term.process, RedProcess):
            values |= {line.name: line.number + first - term.process.log_amplitude, term.lines[1]: others[0]}
            if (count := line.name.removesuffix("Amp") + "C") in model:
                values[count] = term.process.count
        elif term.kind.endswith("efac"):
            values[line.name] = first
        else:
            # A par file's EQUAD comes before its EFAC.
            factor = point[f"{term.stem}_{term.kind.replace('equad', 'efac')}"] if isinstance(term, White) else 1.0
            values[line.name] = 10**first / factor / line.spec.scale
    model = model.with_values({name: TwoFloat(float(value)).rounded(_DIGITS) for name, value in values.items()})
    labels = {term.label for term in kept}
    for term in (term for term in every if term.label not in labels):
        start = term.lines[0].removesuffix("Amp") if isinstance(term, Law) else ()
        model = model.without(*term.lines, *(name for name in model.parameters if name.startswith(start)))
    return model


def as_dictionary(model: TimingModel, terms: Terms, point: Point) -> dict[str, float]:
    """Give a point by enterprise's keys, with what those leave unsaid of each process."""
    entries = {key: point[key] for key in priors_of(terms)}
    for law in laws_of(terms):
        if law.priors and isinstance(law.process, RedProcess):
            entries[law.count_key] = law.process.count
            if law.kind == "chromatic":
                entries[f"{law.stem}_idx"] = model.number("TNChromIdx", 4)
            elif law.kind == "solar_wind":
                entries[f"{law.stem}_logf"] = model.number("TNSWLogSpaced")
    return entries
