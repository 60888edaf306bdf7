"""The noise of real pulsars, against an exact sum and against what the EPTA and the PPTA published."""

import json
import shutil

import numpy as np
import pytest
from support import SHARED, needs_releases, open_tree

from ptaflow.pipeline import run
from ptaflow.pipeline.analyses.noise.part import infer
from ptaflow.pipeline.config.noise import NoiseConfig
from ptaflow.pipeline.stages.restored import StoredPulsar
from ptaflow.pipeline.store.hierarchy import Store
from ptaflow.timing.inference import process_steps
from ptaflow.timing.inference.evidence import factors_beside

pytestmark = needs_releases
EPTA, PPTA = SHARED / "data" / "epta-dr2", SHARED / "data" / "ppta-dr3"
OPTIONS = {"ephemeris": "DE440", "alerts": False}
# Their DM noise alone is measured so well that the reference's cells are too coarse for it.
COARSE = {"J0900-3144", "J1909-3744"}


@pytest.fixture(autouse=True)
def _clock_files(monkeypatch):
    monkeypatch.setenv("TEMPO2", str(SHARED / "data"))


def study(*values):
    return pytest.param(*values, marks=pytest.mark.study)


def run_some(folder, source, names, **options):
    """Run these pulsars of a release, or all if there are no names."""
    every = {path.name.removesuffix(".par") for path in source.rglob("J*.par")}
    exclude = [f"{name}*" for name in every if names and not name.startswith(tuple(names))]
    result = run(source, folder / "run.zarr", exclude=exclude, **OPTIONS, **options)
    assert result.ok, result.failures
    return folder / "run.zarr"


def evidences(name, data):
    """Give ln of the evidence of each model over white noise alone, from the Bayes factors of three choices."""

    def choice(*candidates):
        counts = {"red": [30], "dm": [100]}
        found = infer(
            name,
            data,
            NoiseConfig(infer="choose", hold_white=True, candidates=candidates, candidate_frequencies=counts),
        )
        return {label: factor.value for label, factor in found.factors.items()}, len(found.posterior.sampler.laws)

    alone, (both, kept) = choice("red")[0] | choice("dm")[0], choice("red", "dm")
    # A factor is from the last model that had its process, so after one is dropped the other's is over white noise.
    return alone | {"red+dm": both["red"] + (alone if kept == 2 else both)["dm"]}


def dm_by_grid(name, group, steps, monkeypatch):
    """Sum the evidence for DM noise over cells of these sizes in amplitude and index."""
    settings = NoiseConfig(infer="choose", hold_white=True, candidates=["dm"], candidate_frequencies=[100])
    sampler = infer(name, StoredPulsar(group, 0, ()), settings).posterior.sampler
    for constant, step in zip(("AMPLITUDE_STEP", "INDEX_STEP"), steps, strict=True):
        monkeypatch.setattr(process_steps, constant, step)
    (law,) = sampler.laws
    return factors_beside(sampler, {}, [law])[law].item()


@pytest.mark.parametrize("names", [["J1751-2857"], study([])], ids=["one", "all"])
def test_evidences_agree_with_the_exact_sum(tmp_path, monkeypatch, names):
    reference = json.loads((SHARED / "reference" / "noise" / "epta-dr2new.json").read_text())["log_evidence"]
    groups, misses = Store.at(run_some(tmp_path, EPTA, names, release="epta-dr2new")).pulsars(), {}
    for name, group in groups.items():
        ours = evidences(name, StoredPulsar(group, 0, ()))
        misses |= {(name, model): value - reference[name][model] for model, value in ours.items()}
        print(name, *(f"{model} {value:.2f} ({misses[name, model]:+.2f})" for model, value in ours.items()))
    for name in COARSE & {name for name, _ in misses}:
        coarse, fine = (dm_by_grid(name, groups[name], steps, monkeypatch) for steps in ((0.1, 0.5), (0.02, 0.1)))
        print(f"{name}: cells of the reference give {coarse:.2f} for DM noise, and finer ones {fine:.2f}")
        assert coarse == pytest.approx(reference[name]["dm"], abs=0.01)
        misses[name, "dm"] -= fine - coarse
    print(f"The largest miss is {max(map(abs, misses.values())):.2f}, and the rms {np.std(list(misses.values())):.2f}")
    assert len(misses) == 3 * len(names or reference)
    assert max(map(abs, misses.values())) < 0.3


@pytest.mark.study
def test_the_choice_from_par_and_tim_files_is_mostly_the_eptas(tmp_path):
    for part in ("DR2new", "clockfiles"):
        shutil.copytree(EPTA / part, tmp_path / "release" / part)
    chosen = open_tree(run_some(tmp_path, tmp_path / "release", [], noise="choose"))["noise"]["chosen"]
    for process, least in (("red", 20), ("dm", 21)):
        theirs = json.loads((EPTA / "noisefiles" / "DR2new" / f"{process}_dict.json").read_text())
        others = [name for name, count in theirs.items() if chosen.sel(pulsar=name, process=process) != bool(count)]
        print(f"{process}: {len(theirs) - len(others)} of {len(theirs)} agree, and not {', '.join(others)}")
        assert len(theirs) - len(others) >= least
    assert chosen.sel(pulsar="J1600-3053", process="chromatic")


def beside_the_published(tree):
    """Give for each parameter our median less the PPTA's in its σ on that side, and our 68% width over its."""
    found = {}
    for name, part in tree["noise_pulsars"].children.items():
        stem = SHARED / "data" / "noise" / "ppta-dr3-posteriors" / f"{name}_singlePsrNoise_sw_nesw0"
        published = [
            json.loads(stem.with_name(f"{stem.name}_{end}.json").read_text()) for end in ("p16s", "medians", "p84s")
        ]
        for key, ours in zip(
            part["parameter"].values, part["posterior"].sel(percentile=[16, 50, 84]).values, strict=True
        ):
            if (key := f"{name}_{key}") in published[0]:
                low, median, high = (percentile[key] for percentile in published)
                sigma = high - median if ours[1] > median else median - low
                found[key] = (ours[1] - median) / sigma, (ours[2] - ours[0]) / (high - low)
    return found


@pytest.mark.parametrize("names", [["J1832-0836"], study([])], ids=["one", "all"])
def test_posteriors_agree_with_the_pptas(tmp_path, names):
    noise = {"dictionaries": [SHARED / "data" / "noise" / "ppta-dr3"], "infer": "posterior"}
    noise |= {"effective_draws": 50, "most_draws": 60} if names else {}
    found = beside_the_published(open_tree(run_some(tmp_path, PPTA, names, release="ppta-dr3", noise=noise)))
    shifts, widths = np.array(list(found.values())).T
    print(
        f"{np.mean(np.abs(shifts) < 1):.1%} of {len(found)} are within 1σ; widths {np.percentile(widths, [5, 50, 95])}"
    )
    print(*sorted(found.items(), key=lambda item: -abs(item[1][0]))[:10], sep="\n")
    assert len(found) >= 20
    assert np.mean(np.abs(shifts) < 1) > 0.95
    assert np.median(widths) == pytest.approx(1, abs=0.05)
