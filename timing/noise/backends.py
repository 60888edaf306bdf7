"""Which flag tells a pulsar's observing systems apart."""

import numpy as np

from ..errors import PtaflowError, located
from ..toas import Toas

# In the order that enterprise tries them.
BACKEND_FLAGS = ("group", "g", "sys", "i", "f", "be", "fe")


def backend_selectors(toas: Toas, flag: str | None = None) -> list[str]:
    """A par file's selector for each backend in use: by `flag`, else by the first that all TOAs have, else by site."""
    for key in (flag,) if flag else BACKEND_FLAGS:
        members = {value: toas.flags.toas_with(key, value) for value in toas.flags.values_of(key) if value}
        backends = np.zeros(len(toas), dtype=int)
        for rows in members.values():
            backends[rows] += 1  # once, even where a line repeats the flag
        if not (astray := toas.used & (backends != 1)).any():
            return [f"-{key} {value}" for value, rows in members.items() if toas.used[rows].any()]
        if flag:
            problem = f"every TOA needs one value of -{flag}, the noise.backend_flag. Add it, or choose another flag."
            raise PtaflowError(located(toas.where(int(np.argmax(astray))), problem))
    return [f"TEL {name}" for number, name in enumerate(toas.site_names) if toas.used[toas.site == number].any()]
