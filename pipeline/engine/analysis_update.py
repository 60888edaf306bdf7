"""One analysis in a run: which of its parts are out of date, and what is collected from them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ...timing.errors import PtaflowError
from ..analyses.contract import FittedArray, Part, Work, WorkInRounds
from ..plan.fingerprint import json_digest
from ..plan.reference_data import Reference
from ..plan.software import software_of
from ..registry import Analysis
from ..store.hierarchy import Store
from ..threads import one_thread
from .outcomes import Stored, failures_among
from .store_update import StoreUpdate
from .workers import Task, Workers

_CHUNK_SIZE = 100_000  # TOAs, in a kept part


class AnalysisUpdate:
    """Make it once the pulsars and the analyses before it are stored. Call `map_parts`, and then `collect`."""

    def __init__(self, analysis: Analysis, update: StoreUpdate) -> None:
        self.analysis, self._update, store = analysis, update, update.store
        self._tasks: dict[str, Task] = {}
        self.failures: dict[str, str] = {}
        self._work: Work | None = None
        self._parts: Mapping[str, Part] = {}
        self._pieces: list[str] = []  # of further rounds
        if not (update.pulsars or analysis.on_request):
            return
        software = software_of(f"pipeline.analyses.{analysis.name}.work")
        array = FittedArray(
            update.config, update.variants, update.reference, store, update.pulsars, update.ephemerides, software
        )
        try:
            self._work = work = analysis.module("work").Work(array)
        except PtaflowError as reason:
            self.failures[analysis.title] = f"{reason}."
            return
        update.warnings += work.warnings
        self._inputs, old = json_digest([software, work.inputs]), store.group(analysis.name)
        self._current = old if old and old.attributes["inputs"] == self._inputs else None
        if analysis.parts_group:
            self._parts = work.parts()
            store.make_parent(analysis.parts_group)
            largest_first = sorted(self._parts, key=lambda name: -update.pulsars[name].attributes["toas"])
            self._tasks = self._out_of_date({name: self._parts[name] for name in largest_first})
        elif not self._current:
            with one_thread():
                self._parts = work.parts()
            self._tasks = {name: part.compute for name, part in self._parts.items()}

    def _out_of_date(self, parts: Mapping[str, Part]) -> dict[str, Task]:
        update, parent, tasks = self._update, self.analysis.parts_group, dict[str, Task]()
        for name, part in parts.items():
            old = update.store.group(f"{parent}/{name}")
            if not old or old.attributes["inputs"] != part.inputs or (update.suspect and not old.is_whole()):
                tasks[name] = partial(_keep, f"{parent}/{name}", part)
        return tasks

    def map_parts(self, workers: Workers) -> dict[str, Any]:
        """Compute the parts that are out of date and then any further rounds, and give their outcomes."""
        name, work = self.analysis.name, self._work
        self._outcomes = workers.map(name, self._tasks)
        if isinstance(work, WorkInRounds) and not (self._current or failures_among(self._outcomes)):
            rounds = work.rounds(self._update.store.pulsars(self.analysis.parts_group))
            self._pieces = [piece for pieces in rounds for piece in pieces]
            for number, pieces in enumerate(rounds, start=2):
                if not failures_among(self._outcomes):
                    self._outcomes |= workers.map(f"{name}, round {number}", self._out_of_date(pieces))
        return self._outcomes

    def collect(self) -> None:
        """A result that lacked a pulsar through a fault would quietly be another result, so then there is none."""
        analysis, update, store = self.analysis, self._update, self._update.store
        outcomes, failed = self._outcomes, failures_among(self._outcomes)
        self.failures |= {f"{analysis.title} of {name}": failure.message for name, failure in failed.items()}
        update.failures |= self.failures
        if not self._work:
            return store.remove(analysis.name, analysis.parts_group)
        if parent := analysis.parts_group:
            wanted = {*self._parts, *self._pieces}
            store.remove(*(f"{parent}/{name}" for name in store.pulsar_names(parent) if name not in wanted))
            if done := sorted(outcomes.keys() & self._parts.keys() - failed.keys()):
                update.analysed[analysis.name] = done
        if failed:
            store.remove(analysis.name)
        elif self._current:
            store.update(self._current, stale=False)
        else:
            values = store.pulsars(parent) if parent else {name: outcomes[name] for name in self._parts}
            with one_thread():
                contents = self._work.collect(values)
            attributes = {"stale": False, **contents.attributes, "inputs": self._inputs}
            store.write(analysis.name, replace(contents, attributes=attributes))
            store.remove(*(f"{parent}/{name}" for name in self._pieces))


def _keep(path: str, part: Part, reference: Reference, store: Store) -> Stored:
    contents = part.compute(reference, store)
    marked = replace(contents, attributes={"inputs": part.inputs, **contents.attributes})
    return Stored(store.offer(path, marked, _CHUNK_SIZE))
