"""One pulsar in memory, to edit and refit through the stages and the solver of a run."""

import re
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...timing.errors import Report, UsageError, suggestion
from ...timing.formats.par.reader import parse_par, skim_par, with_keys
from ...timing.formats.par.registry import TABLE
from ...timing.formats.par.writer import format_par, format_value
from ...timing.numerics.twofloat import TwoFloat
from ...timing.parameters.spec import Parameter
from ...timing.parameters.timing_model import TimingModel
from ...timing.text import parse_number
from ..astropy_values import in_unit, is_quantity, is_time, mjd_of, unit_of
from ..markup import block, folded, notes, sentence, table
from ..plan.reference_data import Reference, load_reference
from ..stages import through_stages
from ..stages.fit import solve
from ..stages.fit_results import result_attributes, result_values, toa_columns
from ..stages.ingest import Ingested, ingest, read_job_tim
from ..stages.public.context import single_job
from ..store.datasets import pulsar_dataset
from ..threads import one_thread

# The MJDs that are compared with a TOA's own, and so are in the site's time.
_AT_SITE = re.compile(r"START|FINISH|TZRMJD|\w+XR[12]_#")
_SEXAGESIMAL = {"hours": "h:m:s", "degrees": "d:m:s"}
_NO_NUMBER = ("word", "switch", "row", "note")


class PulsarTiming:
    """A par and a tim file, to edit and refit. Neither file is ever changed.

    `options` are entries of a run's configuration, such as `clock_dir=...` or `fit={"drop_outliers": True}`. They go
    over those of the TOML file `config`.
    """

    def __init__(self, par: str | Path, tim: str | Path, config: str | Path | None = None, **options: Any) -> None:
        self._job = single_job(par, tim, config, options)
        self._config, source = self._job.config, self._job.source
        self._model = parse_par(source.par.lines, source.par.path.name, self._config.dialect, self._config.waive)
        of_tim = Report()
        self._tim, self._tim_warnings = read_job_tim(self._job, self._model.dialect.name, of_tim), of_tim.warnings
        self._ingested = ingest(self._job, tim=self._tim)
        self._reference = self._load_reference(self._ingested)
        self._kept = np.ones(len(self._ingested.readings[0].toas), dtype=bool)

    def __repr__(self) -> str:
        used = self._ingested.readings[0].toas.used & self._kept
        counts = f"{used.sum()} of {len(used)} TOAs, {len(self._model.fitted)} parameters to fit"
        return f"<PulsarTiming {self._job.name}: {counts}>"

    def _repr_html_(self) -> str:
        reading, model = self._ingested.readings[0], self._model
        used, chosen = reading.toas.used & self._kept, reading.pulsar.model.settings
        mjd = reading.toas.mjd.high[used]
        facts = (
            f"{used.sum():,} of {len(used):,} TOAs, MJD {mjd.min():.0f} to {mjd.max():.0f}, from "
            f"{', '.join(reading.toas.site_names)}. Dialect {model.dialect.name}, {chosen.ephemeris}, {chosen.clock}."
        )
        rows: dict[bool, list[list[str]]] = {True: [], False: []}
        for p in model.parameters.values():
            rows[model.is_fitted(p)].append([p.name, format_value(p), _SEXAGESIMAL.get(p.spec.kind, p.unit)])
        return block(
            f"PulsarTiming {self._job.name}",
            sentence(facts),
            table(["to fit", "starts from", "unit"], rows[True]),
            folded(f"Held ({len(rows[False])})", table(["key", "value", "unit"], rows[False])),
            notes("Warnings", self._tim_warnings + reading.warnings),
        )

    def __getitem__(self, name: str) -> float | str:
        """A parameter's value before the fit, in the unit of its row in `.pta.parameters()`; a word as text."""
        parameter = self._model[self._existing(name)]
        return format_value(parameter) if parameter.value is None else parameter.number

    def set(self, name: str, value: Any = None, *, fit: bool | None = None) -> None:
        """Change or add a parameter, or its fit flag. Give the value as a par file's text to keep all its digits.

        A selector is part of the name, as in `set("JUMP -be GUPPI", 0, fit=True)`. A `Quantity` is converted to the
        parameter's unit. A `Time` is converted to the model's time scale, or to UTC for a limit on the TOAs.
        """
        if fit not in (None, True, False):
            raise UsageError(f"fit={fit!r} is neither True nor False.")
        if is_time(value) or is_quantity(value):
            value = self._from_astropy(name, value)
        known = self._name_of(name) if value is not None else self._existing(name)
        old, model = self._model.parameters.get(known), self._model
        if value is None:
            new = old
        elif old and old.value is not None and (old.row or not isinstance(value, str)):
            new = replace(old, value=TwoFloat.from_decimal(parse_number(str(value), "", name)))
        else:
            new = with_keys(replace(model, parameters={}), [f"{name} {value}"]).parameters.get(known)
        if new is None or len(str(value).split()) != 1:
            raise UsageError(f"'{name} {value}' does not set one parameter. Give its name and one value.")
        if value is not None and new.value and not new.spec.bounds[0] <= new.number <= new.spec.bounds[1]:
            raise UsageError(
                f"{name} {value} is not physical. It must lie from {new.spec.bounds[0]:g} to {new.spec.bounds[1]:g}."
            )
        if fit and not new.spec.fittable:
            raise UsageError(f"{known} cannot be fitted.")
        if option := {"EPHEM": self._config.ephemeris, "CLK": self._config.clock}.get(new.spec.name):
            raise UsageError(
                f"{name} would have no effect, since {option} was chosen for this pulsar when it was loaded."
            )
        flag = bool(old and old.fit) if fit is None else bool(fit)
        self._adopt(model.with_parameters([replace(new, fit=flag, key=old.key if old else new.key)]))

    def remove(self, *names: str) -> None:
        """Take parameters out of the model."""
        self._adopt(self._model.without(*map(self._existing, names)))

    def drop(self, toas: Any) -> None:
        """Leave TOAs out of the fit, by a mask, by their numbers, or as a selection from `.pta.select`.

        They keep their residuals, with `used` false.
        """
        kept, owner = self._kept.copy(), getattr(toas, "attrs", {}).get("pulsar", self._job.name)
        if owner != self._job.name:
            raise UsageError(f"these TOAs are of {owner}, and not of {self._job.name}.")
        try:
            kept[_chosen(toas, len(kept))] = False
        except (IndexError, ValueError):
            raise UsageError(f"give a mask of all {len(kept)} TOAs, or numbers from 0 to {len(kept) - 1}.") from None
        if not (kept & self._ingested.readings[0].toas.used).any():
            raise UsageError("that would leave no TOA to fit.")
        self._kept = kept

    def restore(self) -> None:
        """Take back every TOA that was dropped."""
        self._kept = np.ones_like(self._kept)

    def fit(self, *, keep: bool = False) -> xr.Dataset:
        """What a run would store for this pulsar. With `keep`, the next fit starts from the fitted values."""
        first = self._ingested.readings[0]
        reading = replace(first, toas=first.toas.keep(self._kept), warnings=self._tim_warnings + first.warnings)
        with one_thread():
            chunks = [through_stages(chunk, reading.pulsar, self._reference) for chunk in self._ingested.chunks(0)]
            solved = solve(reading, chunks, self._reference, self._config)
        if keep:
            fitted = solved.fit.model.parameters
            self._adopt(self._model.with_parameters(fitted[name] for name in self._model.fitted if name in fitted))
        values = toa_columns(reading.toas) | result_values(solved)
        attributes = result_attributes(solved) | {"stale": False}
        # A deep copy, so that an edit to the result cannot reach the TOAs of the next fit.
        return pulsar_dataset(values, attributes, self._job.name, self._config.model_dump()).copy(deep=True)

    def _from_astropy(self, name: str, value: Any) -> Decimal:
        if not (found := TABLE.find((name.split() or [""])[0])):
            raise UsageError(f"{name} is not a parameter.{suggestion(name, TABLE.spellings())}")
        spec, index = found
        if spec.kind in _SEXAGESIMAL:
            self._existing(name)  # a new one is read as sexagesimal
        unit = unit_of(Parameter(name, spec, name, index=index).unit)
        if not value.isscalar or unit is None or spec.kind in _NO_NUMBER or (is_time(value) and spec.unit != "MJD"):
            raise UsageError(f"{name} cannot be set to {value!r}. Give one value as a par file has it.")
        if is_quantity(value):
            return Decimal(str(in_unit(value, unit, name)))
        zero_site = self._ingested.job.site_table(self._model.dialect.name).get(self._model.word("TZRSITE"))
        at_barycentre = spec.name == "TZRMJD" and zero_site and zero_site.kind == "barycentre"
        own_scale = "tcb" if self._model.settings.tcb else "tdb"
        return mjd_of(value, "utc" if _AT_SITE.fullmatch(spec.name) and not at_barycentre else own_scale).to_decimal()

    def _name_of(self, name: str) -> str:
        """The model's own name for a key, which may be an alias or in another case."""
        key, *selector = name.split() or [""]
        found = TABLE.find(key)
        return " ".join([found[0].full_name(found[1]), *selector]) if found and name not in self._model else name

    def _existing(self, name: str) -> str:
        if (known := self._name_of(name)) not in self._model:
            raise UsageError(
                f"the model has no {name}.{suggestion(name, self._model.parameters)} To add it, set a value."
            )
        return known

    def _adopt(self, model: TimingModel) -> None:
        """Through every check of a par file. A model that fails one is not taken."""
        source, lines = self._job.source, format_par(model).splitlines()
        par = replace(source.par, lines=lines, ephemeris=skim_par(lines).settings.ephemeris)
        ingested = ingest(replace(self._job, source=replace(source, par=par)), tim=self._tim)
        if ingested.readings[0].pulsar.ephemeris not in self._reference.ephemerides:
            self._reference = self._load_reference(ingested)
        self._model, self._ingested = model, ingested

    def _load_reference(self, ingested: Ingested) -> Reference:
        return load_reference(self._config, [ingested.readings[0].pulsar.ephemeris])


def _chosen(toas: Any, count: int) -> np.ndarray:
    """Give an index along all `count` TOAs. What is labelled by `toa` goes by those labels, and not by its order."""
    if isinstance(toas, pd.Series) and toas.index.name == "toa":
        toas = xr.DataArray(toas.to_numpy(), {"toa": toas.index.to_numpy()}, "toa")
    if isinstance(toas, xr.Dataset) and "toa" in toas.coords:
        return toas["toa"].values
    values, is_labelled = np.asarray(toas), isinstance(toas, xr.DataArray) and "toa" in toas.coords
    if np.ma.is_masked(toas):
        raise UsageError("some of these entries are masked. Fill them, or leave them out.")
    # Zeros and ones, one for each TOA, are a mask in any type: as numbers they would only repeat two TOAs.
    could_be_mask = values.dtype.kind in "iufO" and (values.size == count or is_labelled)
    if could_be_mask and values.size > 2 and ((values == 0) | (values == 1)).all():
        values = values.astype(bool)
    if is_labelled:
        return toas["toa"].values[values if values.dtype == bool else ...]
    return values if values.size else np.empty(0, int)
