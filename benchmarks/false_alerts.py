"""Measure the rate of false alerts: python benchmarks/false_alerts.py [PULSARS] [MONTHS]

Simulated arrays with no event are replayed month by month into one store. Each alert that is new after the first run
is false. The pulsars have red noise and a background, which no par file describes in the second array.
"""

import re
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

from scipy.stats import chi2

from ptaflow.pipeline import run, simulate
from ptaflow.pipeline.store.hierarchy import Store

MONTH = 30.44  # days


def replay(folder: Path, pulsars: int, months: int, seed: int, has_model: bool) -> tuple[int, int]:
    """Give the number of alerts in the first run, and the number that are new in the later ones."""
    release = simulate(
        folder / "release", pulsars=pulsars, toas=260, years=5, seed=seed, red_noise=True, background=2e-15
    )
    for par in release.glob("*.par") if not has_model else ():
        par.write_text(re.sub(r"(?m)^(TN|T2E|EFAC|EQUAD|ECORR).*\n", "", par.read_text()))
    lines = {tim: tim.read_text().splitlines(keepends=True)[1:] for tim in release.glob("*.tim")}
    last = max(float(line.split()[2]) for own in lines.values() for line in own)
    standing = []
    for month in range(months, -1, -1):
        for tim, own in lines.items():
            tim.write_text(
                "".join(["FORMAT 1\n", *(each for each in own if float(each.split()[2]) <= last - month * MONTH)])
            )
        result = run(release, folder / "store", workers=1)
        group = Store.at(folder / "store").group("alerts")
        assert result.ok
        assert group
        assert not group.attributes["unscanned"]
        standing.append({alert["id"] for alert in group.attributes["alerts"]})
    return len(standing[0]), sum(len(now - before) for before, now in pairwise(standing))


def main(pulsars: int = 50, months: int = 10) -> None:
    for seed, has_model in enumerate((True, False)):
        with tempfile.TemporaryDirectory() as folder:
            first, later = replay(Path(folder), pulsars, months, seed, has_model)
        exposure = pulsars * months / 100
        print(
            f"{'With' if has_model else 'Without'} a noise model: {first} in the first run, then {later} in "
            f"{pulsars * months} pulsar-months. That is {later / exposure:.2f} a month in 100 pulsars, and under "
            f"{chi2.ppf(0.95, 2 * later + 2) / 2 / exposure:.2f} at 95%.",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
