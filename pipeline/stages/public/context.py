"""What a Dataset of TOAs cannot hold: the pulsar's model and the reference data.

The Dataset has only their digest and settings as attributes, so it can be saved like any other. This process remembers
the rest. One that does not reads the files again, and checks that they are the same.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from ....timing.errors import PtaflowError, UsageError
from ....timing.formats.par.writer import format_par
from ....timing.numerics.arrays import Floats, Ints
from ....timing.toas import Toas
from ...config import Config, with_options
from ...config.loading import load_settings
from ...plan.jobs import Job, make_jobs
from ...plan.reference_data import Reference, digest, load_reference
from ...plan.variants import single_variant
from ...release.discovery import Source, open_par
from ..ingest import Reading, ingest

_REMEMBERED = 128  # pulsars
_CONTEXTS: dict[str, "Context"] = {}
# The reference data come to tens of megabytes, so pulsars with the same share them.
_REFERENCES: WeakValueDictionary[str, Reference] = WeakValueDictionary()


@dataclass(frozen=True)
class AsRead:
    """What the tim file said, by which a user's edits can be told. The arrays run along all its TOAs."""

    site_names: tuple[str, ...]
    lines: Ints
    mjd: Floats
    site: Ints


@dataclass(frozen=True)
class Context:
    name: str
    config: Config
    reading: Reading  # with no TOAs, which are the Dataset's
    par: str  # the model, as a par file
    digest: str  # of the settings, the model and the tim files
    read: AsRead

    @property
    def reference(self) -> Reference:
        return self._loaded[1]

    @property
    def reference_digest(self) -> str:
        return self._loaded[0]

    @cached_property
    def _loaded(self) -> tuple[str, Reference]:
        """Not before the clock stage, so that TOAs can be read where there are no reference data."""
        name = self.reading.pulsar.ephemeris
        loaded = load_reference(self.config, [name])
        parts = name, loaded.ephemeris(name).digest, loaded.clocks.all_digests, loaded.iers_digests, loaded.warnings
        key = digest(repr((*parts, self.config.clock_dir, self.config.own_clocks)).encode())
        return key, _REFERENCES.setdefault(key, loaded.for_workers())


def single_job(par: str | Path, tim: str | Path, file: str | Path | None, options: Mapping[str, Any]) -> Job:
    """The `options` go over the entries of the configuration `file`."""
    entries = {**options, "pulsars": [{"par": par, "tim": tim}]}
    config = with_options(load_settings(file) if file else Config(), **entries)
    source = Source(open_par(config.pulsars[0].par), config.pulsars[0].tim)
    (job,), _ = make_jobs(config, [source], single_variant(config))
    return replace(job, config=config)


def read_pulsar(job: Job) -> tuple[Context, Toas]:
    ingested = ingest(job)
    (reading,) = ingested.readings
    text = format_par(reading.pulsar.model)
    key = digest(json.dumps([job.config.model_dump(mode="json"), text, ingested.tim_digests]).encode())[:16]
    nothing = Toas.bare(reading.toas.mjd[[]], reading.toas.frequency[[]], reading.toas.site[[]], ())
    _CONTEXTS.pop(key, None)
    read = AsRead(reading.toas.site_names, reading.toas.line, reading.toas.mjd.high.copy(), reading.toas.site.copy())
    _CONTEXTS[key] = context = Context(job.name, job.config, replace(reading, toas=nothing), text, key, read)
    if len(_CONTEXTS) > _REMEMBERED:
        del _CONTEXTS[next(iter(_CONTEXTS))]
    return context, reading.toas


def recall(attributes: Mapping[str, Any]) -> Context:
    if found := _CONTEXTS.get(attributes["digest"]):
        return found
    options = json.loads(attributes["settings"])
    (files,) = options.pop("pulsars")
    advice = "Start again from stages.ingest."
    try:
        context, _ = read_pulsar(single_job(files["par"], files["tim"], None, options))
    except PtaflowError as problem:
        raise UsageError(f"the files of these TOAs cannot be read again. {advice}\n{problem}") from None
    if context.digest != attributes["digest"]:
        raise UsageError(f"the files of {context.name} have changed since these TOAs were read. {advice}")
    return context
