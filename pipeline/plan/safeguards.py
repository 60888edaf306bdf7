"""Keeping a stored pulsar that a run has merely failed to find."""

from collections.abc import Mapping
from dataclasses import replace

from ...timing.errors import UsageError
from ..config import Config
from ..store.hierarchy import Group
from .combination import Plan
from .fingerprint import source_inputs
from .jobs import Job


def safeguarded(
    plan: Plan, stored: Mapping[str, Group], config: Config, store: str
) -> tuple[list[Job], dict[str, str]]:
    """Give the plan's jobs and failures. A pulsar that may lie in a place that cannot be read counts as failed.

    A run that would remove every stored pulsar is refused, unless `config.replace` allows it.
    """
    jobs, failures = {job.name: job for job in plan.jobs}, dict(plan.failures)
    for name in sorted(stored.keys() - failures.keys()):
        inputs = stored[name].attributes["inputs"]
        lacking = source_inputs(inputs).keys() - {part.label for part in (jobs[name].parts if name in jobs else ())}
        # A par file that is too broken to name its pulsar goes by its own name, as a failure or as a job that fails.
        fragments = (key for key, job in jobs.items() if job.source.par.is_fragment)
        own = (key for key in (*failures, *fragments) if key not in stored and inputs["par name"].startswith(f"{key}."))
        if name not in jobs and (key := next(own, None)):
            if key in failures:
                failures[name] = failures.pop(key)
            else:
                jobs[name] = replace(jobs.pop(key), known_as=name)
        elif unread := sorted(lacking.intersection(plan.incomplete)):
            jobs.pop(name, None)
            place = " or ".join(filter(None, unread)) or "the source"
            failures[name] = f"its files are not found, and may be in a part of {place} that cannot be read. Mend that."
    if stored and not config.replace and stored.keys().isdisjoint([*jobs, *failures]):
        raise UsageError(
            f"{store}: none of its {len(stored)} pulsars is in this source, so the run would remove them all. Give "
            "another --out, or give --replace if that is meant."
        )
    return list(jobs.values()), failures
