"""The noise that a fit used, as enterprise's dictionary: whether it was given, estimated or inferred."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ...timing.combination.model import JointModel
from ...timing.combination.noise import JointMeasurements, spanning_red_noise
from ...timing.model.defaults import with_defaults_stated
from ...timing.model.noise_dictionary.processes import usual_name
from ...timing.noise.epochs import ECORR_FAMILIES
from ...timing.noise.model import Measurements, NoiseModel, Process, without_families
from ...timing.noise.parameters import process_families
from ...timing.noise.processes import RedProcess
from ...timing.noise.white import WHITE_FAMILIES, white_sigma
from ...timing.numerics.arrays import Floats
from ...timing.parameters.timing_model import TimingModel
from ..stages.restored import given_models

# log₁₀ of an EQUAD or ECORR that a backend lacks. discovery takes any key that is missing for a free parameter.
NEGLIGIBLE = -20.0
_WHITE, _ECORR, _WIDEBAND = map(re.compile, (r"(?<!dm)(efac|equad)$", r"ecorr$", r"dm(efac|equad)$"))
_BY_BACKEND = ("efac", "log10_t2equad", "log10_ecorr")
_OF_PROCESS = re.compile(r"(.+)_(log10_A|gamma|idx|components)")
# The processes on all TOAs: enterprise's name, and the stem in a par file.
_WHOLE = {"red": ("red_noise", "TNRed"), "dm": ("dm_gp", "TNDM"), "chromatic": ("chrom_gp", "TNChrom")}
# How the others' keys start, by the first word of their name.
_OTHERS = {"solar": ("gp_sw", "sw_gp"), "band": ("band_noise",), "group": ("group_noise", "hf_noise")}


def noise_keys(
    data: xr.Dataset, model: TimingModel, measurements: Measurements, backends: np.ndarray
) -> tuple[dict[str, float], list[str]]:
    """The keys, less the pulsar's name, and each part of the noise that no such key can state."""
    if isinstance(model, JointModel) and isinstance(measurements, JointMeasurements):
        return _of_releases(model, measurements, backends)
    before, given = given_models(data)[0], data.attrs.get("noise_dictionary", {})
    if "inferred_noise" in data.attrs:
        before, given = model, data.attrs["inferred_noise"]
    found = _Keys(NoiseModel(model, measurements), before, given, backends)
    return found.keys, found.left_out


def _of_releases(
    model: JointModel, data: JointMeasurements, backends: np.ndarray
) -> tuple[dict[str, float], list[str]]:
    """The white noise and the red. enterprise would spread one release's other processes over the TOAs of all."""
    left_out, seen, disputed = list[str](), dict[str, dict[str, float]](), set[str]()
    for source, start, part, rows in zip(model.sources, model.starts, data.parts, data.rows, strict=True):
        noise, names = (
            NoiseModel(without_families(start, process_families("TNRed")), part),
            backends[rows[: len(part.toas)]],
        )
        own = _Keys(noise, start, {}, names)
        for backend in sorted(set(names[part.toas.used])):
            stated = {key: own.keys[key] for kind in _BY_BACKEND if (key := f"{backend}_{kind}") in own.keys}
            if seen.setdefault(backend, stated) != stated:
                disputed.add(backend)
        left_out += [f"{what} of {source}" for what in own.left_out if not what.startswith("the process")]
        left_out += [f"the process '{process.name}' of {source}" for process in noise.processes]
    keys = {key: value for backend, stated in seen.items() if backend not in disputed for key, value in stated.items()}
    if any(key.endswith("ecorr") for key in keys):
        keys = {f"{backend}_log10_ecorr": NEGLIGIBLE for backend in seen if backend not in disputed} | keys
    left_out += [f"the white noise of {backend}, which differs between releases" for backend in sorted(disputed)]
    if red := spanning_red_noise(model, data):
        law = _power_law(red[0], "red_noise", data.span)
        keys, left_out = keys | law, left_out + ["the process 'red'"] * (not law)
    return keys, left_out


class _Keys:
    """Of one model. Keys that the run was given stay as they are, unless an estimate has taken their place."""

    def __init__(
        self, noise: NoiseModel, before: TimingModel, given: Mapping[str, float], backends: np.ndarray
    ) -> None:
        self.keys, self.left_out = dict(given), list[str]()
        self._noise, self._before, self._backends = (
            noise,
            with_defaults_stated(before, noise.measurements.toas),
            backends,
        )
        self._model, self._data = noise.model, noise.measurements
        if not self._keeps([key for key in given if _WHITE.search(key)], WHITE_FAMILIES):
            self._add_white()
        if not self._keeps([key for key in given if _ECORR.search(key)], ECORR_FAMILIES):
            self._add_ecorr()
        if any(map(self._model.family, ("DMEFAC", "DMEQUAD"))) and not any(map(_WIDEBAND.search, given)):
            self.left_out.append("DMEFAC and DMEQUAD")
        processes = {process.name: process for process in noise.processes}
        for name, (usual, stem) in _WHOLE.items():
            self._add_process(processes.pop(name, None), usual, stem)
        for name in processes:
            if not any(key.startswith(_OTHERS.get(name.split()[0], ())) for key in given):
                self.left_out.append(f"the process '{name}'")

    def _keeps(self, keys: list[str], families: Iterable[str]) -> bool:
        """Whether these given keys state those lines of the fitted model. If not, they are dropped."""
        before, after = (
            {line.name: line.number for family in families for line in model.family(family)}
            for model in (self._before, self._model)
        )
        if keys and before == after:
            return True
        for key in keys:
            del self.keys[key]
        return False

    def _by_backend(self, values: Floats) -> dict[str, float] | None:
        """The one value that each backend's TOAs have, if they all have one."""
        used = self._data.toas.used
        groups = pd.Series(values[used]).groupby(self._backends[used])
        return groups.first().to_dict() if np.allclose(groups.min(), groups.max(), rtol=1e-9, atol=0) else None

    def _add_white(self) -> None:
        """However a dialect combines its lines, the variance is EFAC² (error² + EQUAD²) for some two numbers."""
        toas, size = self._data.toas, len(self._data.toas)

        def variance(error: float) -> Floats:
            data = Measurements(self._model, replace(toas, error=np.full(size, error)), self._data.frequency)
            return white_sigma(self._model, data)[:size] ** 2

        added = variance(0.0)
        factor = variance(1.0) - added
        efacs, equads = self._by_backend(np.sqrt(factor)), self._by_backend(np.sqrt(added / factor))
        if efacs is None or equads is None:
            self.left_out.append("EFAC and EQUAD, which differ within a backend")
            return
        self.keys |= {f"{backend}_efac": efac for backend, efac in efacs.items()}
        self.keys |= {f"{backend}_log10_t2equad": _logarithm(equad) for backend, equad in equads.items()}

    def _add_ecorr(self) -> None:
        if not self._noise.epochs:
            return
        lines = [line for family in ECORR_FAMILIES for line in self._model.family(family) if line.number > 0]
        masks = {line.name: self._data.mask(line) for line in lines}
        sigmas = self._by_backend(np.sum([masks[line.name] * line.number * line.spec.scale for line in lines], axis=0))
        is_plain = not self._model.family("TNSECORR") and np.sum([*masks.values()], axis=0).max() == 1
        for epochs in self._noise.epochs:
            own = masks[epochs.parameter][epochs.rows]
            is_plain &= pd.Series(self._backends[epochs.rows[own]]).groupby(epochs.epoch[own]).nunique().max() == 1
        if sigmas is None or not is_plain:
            self.left_out.append("ECORR, which is not one number for each backend")
        else:
            self.keys |= {f"{backend}_log10_ecorr": _logarithm(sigma) for backend, sigma in sigmas.items()}

    def _add_process(self, process: Process | None, usual: str, stem: str) -> None:
        own = [found for key in self.keys if (found := _OF_PROCESS.fullmatch(key)) and usual_name(found[1]) == usual]
        spelling = next((found[1] for found in own if found[2] == "log10_A"), None)
        is_kept = self._keeps([found[0] for found in own], process_families(stem)) and spelling
        if not isinstance(process, RedProcess):
            return
        if is_kept:
            self.keys[f"{spelling}_components"] = process.count
        elif law := _power_law(process, usual, self._data.span):
            self.keys |= law | ({f"{usual}_idx": self._model.number("TNChromIdx", 4)} if stem == "TNChrom" else {})
        else:
            self.left_out.append(f"the process '{process.name}', which is no power law on harmonics of the span")


def _power_law(process: RedProcess, name: str, span: float) -> dict[str, float]:
    """No keys, unless it is a plain one."""
    is_harmonic = process.multiples is None and math.isclose(process.fundamental * span, 1)
    if not (is_harmonic and process.trend is None and np.all(process.shape == 1)):
        return {}
    return {
        f"{name}_log10_A": process.log_amplitude,
        f"{name}_gamma": process.index,
        f"{name}_components": process.count,
    }


def _logarithm(seconds: float) -> float:
    return math.log10(seconds) if seconds else NEGLIGIBLE
