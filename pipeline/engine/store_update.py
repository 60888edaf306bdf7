"""One run into a store: what there is to do, and what is done once the pulsars are through."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...timing.errors import located
from ..accounts import accounts_of
from ..config import Config
from ..plan.clock_layers import ChainsTaken
from ..plan.combination import Plan, plan_jobs
from ..plan.fingerprint import reasons_to_redo, source_rows
from ..plan.jobs import InferredNoise, Job
from ..plan.reference_data import keep_revisions, load_reference
from ..plan.safeguards import safeguarded
from ..plan.variants import Variant
from ..products.concerns import concerns
from ..products.lost_toas import standing_loss
from ..products.news import remembered
from ..products.since_last_run import after_refit
from ..registry import Analysis, analyses
from ..store.hierarchy import Group, Store
from .outcomes import Failure, Stored, failures_among
from .record import append_run, now, provenance_of
from .result import RunResult


class StoreUpdate:
    """It holds the store's lock until it is closed. Bad usage is refused before the store is touched.

    Call `begin` before the first pulsar is written, `settle` after the last, and `finish` after the analyses.
    """

    def __init__(
        self, config: Config, variants: Sequence[Variant], out: str | Path, recorded: Mapping[str, Any] | None = None
    ) -> None:
        """`recorded` is the provenance of a run whose reference data are to be used again."""
        self.config, self.variants, self._started, store = config, variants, now(), Store.at(out)
        store.attributes()
        plan = plan_jobs(config, variants)
        chosen = [variant.ephemeris for variant in variants if variant.ephemeris]
        named = (part.ephemeris(variant) for job in plan.jobs for part in job.parts for variant in variants)
        self.reference = load_reference(config, chosen, named, recorded)
        self.ephemerides = {job.name: tuple(map(job.ephemeris, variants)) for job in plan.jobs}
        self.warnings = [*self.reference.warnings, *plan.warnings]
        self.analysed: dict[str, list[str]] = {}
        with ExitStack() as stack:
            self.store = Store(stack.enter_context(store.folder.locked()))
            self._compare_with_store(plan)
            self.close = stack.pop_all().close

    def _compare_with_store(self, plan: Plan) -> None:
        before, stored = self.store.attributes(), self.store.pulsars()
        self._before = before or {}
        jobs, self.failures = safeguarded(plan, stored, self.config, self.store.folder.location)
        self._every_job = jobs = list(map(self._with_inferred_noise, jobs))
        # Whether each group that is kept has its checksums read.
        self.suspect = before is not None and (self.store.folder.can_tear or not before.get("complete"))
        self.store.remove(
            *(path for path, each in self.store.products().items() if self.suspect and not each.is_whole())
        )
        self.reasons = {job.name: reasons_to_redo(job, self.reference, stored.get(job.name)) for job in jobs}
        for name, reasons in self.reasons.items():
            if self.suspect and not reasons and not stored[name].is_whole():
                reasons.append("stored result is damaged")
        redone = [job for job in jobs if self.reasons[job.name]]
        self.toas = {
            job.name: old.attributes["toas"] if (old := stored.get(job.name)) else job.likely_toas() for job in redone
        }
        self.jobs = sorted(redone, key=lambda job: -self.toas[job.name])  # the largest first, so that none is left last

    def _with_inferred_noise(self, job: Job) -> Job:
        parts = (self.store.group(f"{each.parts_group}/{job.name}") for each in self.analyses if each.feeds_back)
        found = next((part.attributes["inferred"] for part in parts if part), None)
        return replace(job, inferred=found and InferredNoise(**found))

    def begin(self) -> None:
        self.store.begin(self._before)

    def settle(self, outcomes: Mapping[str, Stored | Failure]) -> None:
        """Mark the pulsars that failed, and remove what this run no longer has."""
        store, stored = self.store, self.store.pulsars()
        failed = failures_among(outcomes)
        self.failures = failures = self.failures | {name: failure.message for name, failure in failed.items()}
        self._failed_pulsars = set(failures)  # `failures` also gains those of the analyses
        self._changes = {name: found.changes for name, found in sorted(outcomes.items()) if isinstance(found, Stored)}
        self._removed = [name for name in store.pulsar_names() if name not in self.reasons and name not in failures]
        store.remove(*(f"pulsars/{name}" for name in self._removed))
        self.pulsars: dict[str, Group] = {}
        for name, group in stored.items():
            # Nothing has checked a failed pulsar's old metadata, which the root is about to repeat.
            if name not in self._removed and (name not in failures or group.is_described()):
                state: dict[str, Any] = {"stale": name in failures, "failure": failures.get(name)}
                # A held loss stands until the files can be read again, and are whole.
                state |= failed[name].attributes if name in failed else standing_loss(group, self.config)
                is_current = state == {key: group.attributes.get(key) for key in state}
                self.pulsars[name] = group if is_current else store.update(group, **state)
        for source in self.config.by_source():
            taken = (_chains_taken(group, source) for name, group in self.pulsars.items() if name not in failures)
            own = self.reference.of(source)
            self.warnings += [located(source, note) for note in own.own_clocks.differences(own.clocks, taken)]
        for unwanted in (analysis for analysis in analyses() if analysis not in self.analyses):
            # A request is easily forgotten, whereas any other analysis was turned off on purpose.
            if store.group(name := unwanted.name) and unwanted.on_request:
                self.warnings.append(f"the last run's {name} is removed, since this run has none. Give --{name}.")
            store.remove(name, unwanted.parts_group)

    def jobs_to_refit(self) -> list[Job]:
        """Give the jobs of the pulsars whose inferred noise is no longer what they were fitted under."""
        pairs = ((job, self._with_inferred_noise(job)) for job in self._every_job if job.name not in self.failures)
        return [new for old, new in pairs if new.inferred != old.inferred]

    def settle_refits(self, outcomes: Mapping[str, Stored | Failure]) -> None:
        """A pulsar's changes count from the last run, and not from its first fit in this one."""
        for name, outcome in outcomes.items():
            group = self.store.group(f"pulsars/{name}")
            assert group
            if isinstance(outcome, Failure):
                self.failures[name] = f"under its inferred noise, {outcome.message}"
                self._failed_pulsars.add(name)
                self._changes.pop(name, None)
                self.pulsars[name] = self.store.update(group, stale=True, failure=self.failures[name])
                continue
            self.pulsars[name], first = group, self._changes.get(name)
            self._changes[name] = after_refit(first, outcome.changes) if first else outcome.changes
            if self.reasons[name] != ["new"]:
                self.reasons[name] = list(dict.fromkeys([*self.reasons[name], "inferred noise changed"]))

    @property
    def analyses(self) -> list[Analysis]:
        """Those that the settings ask for, in their order."""
        return [analysis for analysis in analyses() if analysis.name in self.config.analyses]

    def finish(self) -> RunResult:
        """Record the run, and mark the store complete."""
        store = self.store
        provenance = provenance_of(self.config, self.variants, self.reference, self.pulsars, self._started)
        try:
            keep_revisions(self.reference, provenance["clock_files"])
        except OSError as problem:
            self.warnings.append(
                f"the cache cannot keep this run's clock and IERS tables ({problem}), so the run cannot be repeated "
                "once they are revised. Set $PTAFLOW_CACHE to a folder that can be written."
            )
        result = RunResult(
            store=store.folder.location,
            processed={name: self.reasons[name] for name in self._changes},
            unchanged=sorted(name for name, reasons in self.reasons.items() if not reasons),
            removed=self._removed,
            failures=dict(sorted(self.failures.items())),
            changes=self._changes,
            warnings=self.warnings,
            searched=self.analysed.get("search", []),
            analysed=self.analysed,
        )
        products, rows = store.products(), {name: group.attributes for name, group in self.pulsars.items()}
        record = {**vars(result), "provenance": provenance}
        if damage := append_run(store, record, self.pulsars, products, self._failed_pulsars):
            result.warnings.append(damage)
        root = {"provenance": provenance, "failures": result.failures, "warnings": result.warnings, "complete": True}
        found = concerns(root, rows, accounts_of(products))
        unseen = ({analysis.name for analysis in self.analyses} - products.keys()) | self._failed_pulsars
        root["news"] = remembered(self._before.get("news", {}), found, result.changes, unseen)
        store.finish(root, (g for g in store.all_groups() if g.name not in self.failures or g.is_described()))
        return result


def _chains_taken(pulsar: Group, source: str) -> ChainsTaken:
    rows = source_rows(pulsar, source)
    return pulsar.array("mjd")[rows], pulsar.array("clock_chain", 0)[rows], list(pulsar.array("clock_chain_name", 0))
