"""One pulsar's steps from its files into the store. A flow maps each on dask, and a direct run calls them in turn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..plan.fingerprint import fingerprint, joint_fingerprint, reusable_variants
from ..plan.jobs import Job
from ..plan.reference_data import Reference
from ..products.lost_toas import loss_attributes
from ..products.since_last_run import changes_since
from ..products.variant_differences import difference_attributes, differences, stack
from ..stages.clock import clock_key
from ..stages.columns import Columns, Pulsar
from ..stages.combined_fit import source_columns
from ..stages.ingest import Ingested, ingest
from ..stages.order import CHUNK_STAGES, through_stages
from ..store.hierarchy import Store
from ..store.schema import PULSAR, Contents
from .outcomes import Stored
from .variant_fits import VariantFit, fit_variants

_BYTES_A_TOA = 200  # as it is read, with its flags


@dataclass(frozen=True)
class Chunk:
    """Consecutive TOAs of one release, under each variant that has to be timed."""

    release: str
    variants: Mapping[int, tuple[Pulsar, Columns]]


@dataclass(frozen=True)
class Staged:
    """A pulsar between two stages, or a run of its chunks. Only the first run has what was `ingested`."""

    ingested: Ingested | None
    chunks: Sequence[Chunk]

    def __sizeof__(self) -> int:
        """dask spills and moves a result by its size."""
        toas = sum(len(part.readings[0].toas) for part in self.ingested.parts) if self.ingested else 0
        columns = (columns for chunk in self.chunks for _, columns in chunk.variants.values())
        return _BYTES_A_TOA * toas + sum(getattr(value, "nbytes", 0) for each in columns for value in each.values())


def ingest_pulsar(reference: Reference, store: Store, job: Job) -> Staged:
    """Read the files, and cut the TOAs into chunks. A variant that the store has already needs none."""
    ingested, stored = ingest(job), store.group(f"pulsars/{job.name}")
    kept = reusable_variants(job, reference, stored) if stored else {}
    wanted, chunks = [k for k in range(len(job.variants)) if k not in kept], []
    for part in (part for part in ingested.parts if part.readings[0].toas.used.any()):
        pulsars = {k: part.readings[k].pulsar for k in wanted}
        for columns in zip(*map(part.chunks, wanted), strict=True):
            chunks.append(Chunk(part.job.label, {k: (pulsars[k], own) for k, own in zip(wanted, columns, strict=True)}))
    return Staged(ingested, chunks)


def piece_of(number: int, pieces: int, reference: Reference, store: Store, staged: Staged) -> Staged:
    """Take one of several runs of a large pulsar's chunks, so that several workers can time it."""
    start, stop = (len(staged.chunks) * k // pieces for k in (number, number + 1))
    return Staged(None if number else staged.ingested, staged.chunks[start:stop])


def apply_stage(stage: str, reference: Reference, store: Store, staged: Staged) -> Staged:
    """Map one of `CHUNK_STAGES` over the chunks. Variants with the same clock share that stage's result."""
    chunks = []
    for chunk in staged.chunks:
        done, variants = dict[Any, Columns](), {}
        for number, (pulsar, columns) in chunk.variants.items():
            if (key := clock_key(pulsar) if stage == "clock" else number) not in done:
                done[key] = CHUNK_STAGES[stage](columns, pulsar, reference)
            variants[number] = pulsar, done[key]
        chunks.append(Chunk(chunk.release, variants))
    return replace(staged, chunks=chunks)


def time_pulsar(reference: Reference, store: Store, job: Job) -> Stored:
    """Take all the steps, here and now."""
    staged = ingest_pulsar(reference, store, job)
    for stage in CHUNK_STAGES:
        staged = apply_stage(stage, reference, store, staged)
    return fit_and_store(reference, store, staged)


def fit_and_store(reference: Reference, store: Store, *pieces: Staged) -> Stored:
    ingested, chunks = pieces[0].ingested, [chunk for piece in pieces for chunk in piece.chunks]
    assert ingested

    def staged(part: Ingested, variant: int) -> list[Columns]:
        """A kept variant has no chunks, but a combination needs its baseline's pulse numbers all the same."""
        own = [c.variants[variant][1] for c in chunks if c.release == part.job.label and variant in c.variants]
        return own or [through_stages(c, part.readings[variant].pulsar, reference) for c in part.chunks(variant)]

    job, path = ingested.job, f"pulsars/{ingested.job.name}"
    stagers = {part.job.label: partial(staged, part) for part in ingested.parts}
    stored, columns = store.group(path), source_columns(ingested)
    losses = loss_attributes(ingested, stored)
    fits = fit_variants(ingested, reference, stagers, stored, columns.keys())
    results, attributes = [fit.values for fit in fits], [fit.attributes for fit in fits]
    changes = changes_since(stored, columns | results[0], attributes[0])
    values, own = results[0], dict(attributes[0])
    if len(results) > 1:
        values = stack(PULSAR, results)
        values |= {**differences(values), "variant": [variant.label for variant in job.variants]}
        own["variants"] = [given | difference_attributes(values, attributes, k) for k, given in enumerate(attributes)]
    inputs = {part.job.label: _fingerprint(part, reference, fits) for part in ingested.parts}
    own |= {"stale": False, "inputs": joint_fingerprint(inputs), **losses}
    return Stored(store.offer(path, Contents(PULSAR, columns | values, own), job.config.chunk_size), changes)


def _fingerprint(part: Ingested, reference: Reference, fits: Sequence[VariantFit]) -> dict[str, Any]:
    dates = [toas.mjd.high for reading in part.readings for toas in (reading.toas, *(reading.zero or ())[:1])]
    span = float(min(map(np.min, dates))), float(max(map(np.max, dates)))
    chains = [fit.chains.get(part.job.label, []) for fit in fits]
    return fingerprint(part.job, reference.of(part.job.label), part.tim_digests, chains, span)
