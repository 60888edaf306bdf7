"""Which flag tells a pulsar's observing systems apart."""

from ..toas import Toas

# In the order that enterprise tries them.
BACKEND_FLAGS = ("group", "g", "sys", "i", "f", "be", "fe")


def backend_selectors(toas: Toas, flag: str | None = None) -> list[str]:
    """A par file's selector for each backend in use: by `flag`, else by the first that all TOAs have, else by site."""
    for key in (flag,) if flag else BACKEND_FLAGS:
        rows, _ = toas.flags.entries(key)
        values = toas.flags.values_of(key)
        if flag or (len(rows) == len(toas) == len(set(rows.tolist())) and "" not in values):
            return [
                f"-{key} {value}" for value in values if value and toas.used[toas.flags.toas_with(key, value)].any()
            ]
    return [f"TEL {name}" for number, name in enumerate(toas.site_names) if toas.used[toas.site == number].any()]
