"""What a pulsar's result was made from, and whether any of that has changed since."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...data_catalog.clocks.routes import correct
from ...timing.errors import PtaflowError, Report, located
from ...timing.formats.par.reader import parse_par, with_keys
from ...timing.numerics.arrays import Mask
from ...timing.numerics.twofloat import TwoFloat
from ...timing.observatory.sites import Site
from ...timing.parameters.clock_rules import clock_choice
from ...timing.text import file_digest
from ...timing.toas import Toas
from ..registry import NAMES
from ..store.hierarchy import Group
from .jobs import Job
from .reference_data import Reference, digest
from .software import software_of

# Entries of the configuration that bear on no pulsar's result, or that count by the content which they lead to.
_NOT_SETTINGS = {
    *("source", "sources", "release", "own_clocks", "exclude", "pulsars", "offline", "nightly", "cluster"),
    *("timeout_minutes", "replace"),
    *("ephemeris", "ephemeris_dir", "clock", "clock_dir", "dialect", "compare", "sites", "noise", *NAMES),
}


def json_digest(value: Any) -> str:
    return digest(json.dumps(value, sort_keys=True, default=lambda array: array.tolist()).encode())


def _describe_site(site: Site) -> list[Any]:
    return [site.name, site.position, site.clock, site.aliases, site.weather.pressure, site.weather.zenith_wet_delay]


def _settings(job: Job) -> dict[str, Any]:
    config = job.config
    return {
        **config.model_dump(mode="json", exclude=_NOT_SETTINGS),
        "noise": vars(config.noise.dictionary_options) | {"any": bool(config.noise.dictionaries)},
        "array": [config.analyses["array"].harmonics, config.analyses["array"].planets],
        "ephemeris is chosen": bool(config.ephemeris or config.compare.ephemerides or job.source.par.states_ephemeris),
        "sites": [_describe_site(site) for site in job.sites["tempo2"]],
    }


def _shares_given_estimate(job: Job) -> bool:
    """Whether it is only an analysis that keeps the later variants from estimating their own noise."""
    return bool(job.config.variants_share_noise and job.config.fit.estimate_noise and len(job.variants) > 1)


def _before_reading(job: Job, reference: Reference) -> dict[str, Any]:
    variants = [[variant.label, variant.clock, variant.dialect] for variant in job.variants]
    loaded = [reference.ephemerides.get(job.ephemeris(variant)) for variant in job.variants]
    return {
        "software": software_of("pipeline.engine.steps"),
        "settings": json_digest([_settings(job), variants, _shares_given_estimate(job)]),
        "par file": digest("\n".join([job.source.par.path.name, *job.source.par.lines]).encode(errors="replace")),
        "noise dictionary": json_digest(dict(job.noise)),
        "inferred noise": job.inferred and json_digest(job.inferred),
        "ephemeris": [found and f"{found.system.ephemeris.name} {found.digest}" for found in loaded],
    }


def _variant_digests(job: Job, reference: Reference) -> list[str]:
    """Of all that each variant takes from `_before_reading`. The later ones depend on the baseline too."""
    whole = _before_reading(job, reference)
    shared = [_settings(job), *(whole[key] for key in ("software", "par file", "noise dictionary", "inferred noise"))]
    first, *later = ([e, v.clock, v.dialect] for e, v in zip(whole["ephemeris"], job.variants, strict=True))
    return [
        json_digest([shared, first]),
        *(json_digest([shared, first, own, _shares_given_estimate(job)]) for own in later),
    ]


def fingerprint(
    job: Job, reference: Reference, tims: Mapping[str, str], chains: Sequence[list[str]], dates: Sequence[float]
) -> dict[str, Any]:
    """`tims` are the digests of the tim files by path, and `chains` each variant's chains of clock files.

    `dates` are the first and last that were evaluated.
    """
    clock_files = reference.clocks.digests({chain for own in chains for chain in own})
    return {
        **_before_reading(job, reference),
        "variants": _variant_digests(job, reference),
        "estimates missing noise": job.config.estimates_missing_noise,
        "par name": job.source.par.path.name,
        "tim files": {os.path.relpath(path, job.source.tim.parent): value for path, value in tims.items()},
        "clock chains": list(chains),
        "clock files": clock_files,
        "rival clock files": reference.clocks.rivals(clock_files),
        "clock folder": json_digest(reference.clocks.all_digests),
        "dates": list(dates),
        "Earth orientation": reference.orientation_digest(*dates),
    }


def files_digest(inputs: Mapping[str, Any]) -> str:
    """Of the pulsar's own files, among the `inputs` that `fingerprint` gave."""
    parts = source_inputs(inputs).values()
    return json_digest([part[key] for part in parts for key in ("par file", "tim files", "noise dictionary")])[:16]


def joint_fingerprint(by_source: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """From the fingerprint of each release of a pulsar. A run on one source has only that of the name ""."""
    if "" in by_source:
        return by_source[""]
    first = next(iter(by_source.values()))
    clocks = {
        f"{source}/{name}": value for source, own in by_source.items() for name, value in own["clock files"].items()
    }
    return {"par name": first["par name"], "ephemeris": first["ephemeris"], "clock files": clocks, "sources": by_source}


def reasons_to_redo(job: Job, reference: Reference, stored: Group | None) -> list[str]:
    """Nothing if the stored result is what a run from scratch would give."""
    if stored is None:
        return ["new"]
    old = source_inputs(stored.attributes["inputs"])
    if list(old) != [part.label for part in job.parts]:
        return ["its releases changed"]
    return [
        located(part.label, reason)
        for part in job.parts
        for reason in _reasons(part, reference.of(part.label), old[part.label], stored)
    ]


def _reasons(job: Job, reference: Reference, old: Mapping[str, Any], stored: Group) -> list[str]:
    reasons = [f"{key} changed" for key, value in _before_reading(job, reference).items() if old.get(key) != value]
    return reasons + _changes_of_data(job, reference, old, stored, look_for_chains=not reasons)


def source_inputs(inputs: Mapping[str, Any]) -> Mapping[str, Mapping[str, Any]]:
    """What `joint_fingerprint` was given."""
    return dict(inputs.get("sources", {"": inputs}))


def variant_inputs(inputs: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """For each stored variant, each release's digest of its settings and choices."""
    return list(zip(*(own.get("variants", []) for own in source_inputs(inputs).values()), strict=True))


def reusable_variants(job: Job, reference: Reference, stored: Group) -> dict[int, int]:
    """Those of the job's variants that the stored pulsar has already, each with its number there."""
    old, known = source_inputs(stored.attributes["inputs"]), variant_inputs(stored.attributes["inputs"])
    wanted = zip(*(_variant_digests(part, reference.of(part.label)) for part in job.parts), strict=True)
    found = {k: known.index(key) for k, key in enumerate(wanted) if key in known}
    if not found or list(old) != [part.label for part in job.parts]:
        return {}
    changed = any(_changes_of_data(part, reference.of(part.label), old[part.label], stored) for part in job.parts)
    return found if not changed and stored.is_whole() else {}


def _changes_of_data(
    job: Job, reference: Reference, old: Mapping[str, Any], stored: Group, look_for_chains: bool = True
) -> list[str]:
    reasons = []
    lacks_noise = any(row.get("missing_noise") for row in stored.attributes.get("variants", [stored.attributes]))
    if lacks_noise and old["estimates missing noise"] != job.config.estimates_missing_noise:
        reasons.append(
            "its missing noise is " + ("now" if job.config.estimates_missing_noise else "no longer") + " estimated"
        )
    tims = old["tim files"]
    if job.source.tim.name not in tims:
        reasons.append(f"tim file is now {job.source.tim.name}")
    reasons += [f"{name} changed" for name, value in tims.items() if file_digest(job.source.tim.parent / name) != value]
    reasons += [
        f"{name} changed"
        for name, value in old["clock files"].items()
        if reference.clocks.all_digests.get(name) != value
    ]
    if not reasons and old.get("rival clock files", {}) != reference.clocks.rivals(old["clock files"]):
        reasons.append("another file for one of its clock corrections came, went or changed")
    if old["Earth orientation"] != reference.orientation_digest(*old["dates"]):
        reasons.append("Earth orientation changed")
    if (
        look_for_chains
        and not reasons
        and old["clock folder"] != json_digest(reference.clocks.all_digests)
        and _has_new_chain(job, reference, stored)
    ):
        reasons.append("another chain of clock files is now the best")
    return reasons


def source_rows(stored: Group, source: str) -> slice | Mask:
    """The TOAs that a stored pulsar has from one release of a combination; all of them for the name ""."""
    if not (source and "toa_source" in stored):
        return slice(0 if source else None)
    return np.asarray((stored.array("source") == source)[stored.array("toa_source")])


def _has_new_chain(job: Job, reference: Reference, stored: Group) -> bool:
    """A file that was not used, or not there, may now offer a cheaper way."""
    attributes = stored.attributes
    try:
        rows = source_rows(stored, job.label)
        mjd, (codes, site) = stored.array("mjd")[rows], np.unique(stored.array("site")[rows], return_inverse=True)
        names = tuple(stored.array("site_name")[codes])
        toas = Toas.bare(TwoFloat(mjd, 0 * mjd), 0 * mjd, site, names)
        for number, whole in enumerate(attributes.get("variants", [attributes]) if len(mjd) else ()):
            variant = whole | whole.get("sources", {}).get(job.label, {})
            table = job.site_table(variant["dialect"])
            model = parse_par(job.source.par.lines, "", variant["dialect"], job.config.waive, Report())
            choice = clock_choice(with_keys(model, [f"CLK {variant['clock']}"]).parameters, model.dialect.clocks)
            found = correct(reference.clocks, toas, [table[name] for name in names], choice)
            before = stored.array("clock_chain_name", number)[stored.array("clock_chain", number)[rows]]
            if not np.array_equal(np.array(found.chains, dtype=object)[found.chain], before):
                return True
    except PtaflowError:
        return True
    return False
