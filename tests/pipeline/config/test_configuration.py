"""The example configurations, and the messages for a mistake in one."""

import re
import shutil

import pytest
from support import ROOT
from support.operations import invoke

from ptaflow.pipeline.config import load_config
from ptaflow.pipeline.plan.variants import compared_variants
from ptaflow.timing.errors import UsageError


@pytest.fixture
def examples(tmp_path):
    shutil.copytree(ROOT / "configs", tmp_path, dirs_exist_ok=True)
    for folder in ("release", "incoming"):
        (tmp_path / "data" / folder).mkdir(parents=True)
    return {path.stem: load_config(path) for path in tmp_path.glob("*.toml")}


def test_the_examples_load(examples, tmp_path):
    assert examples["release"].pulsars[0].tim == tmp_path / "data" / "extra" / "combined.tim"
    assert examples["nightly"].nightly.out == str(tmp_path / "stores" / "array.zarr")
    assert [variant.label for variant in compared_variants(examples["compare-ephemerides"])] == [
        "DE440",
        "DE436",
        "INPOP21A",
    ]
    assert list(examples["combination"].by_source()) == ["ppta-dr3", "ours"]
    assert (examples["slurm"].cluster.kind, examples["slurm"].cluster.log_dir) == ("slurm", tmp_path / "logs")


def test_options_take_the_place_of_single_entries(tmp_path):
    (tmp_path / "ptaflow.toml").write_text('clock = "tt(tai)"\n[fit]\noutlier_sigma = 3\n[nightly]\nout = "s3://b/a"\n')
    config = load_config(tmp_path, clock=None, fit={"max_iterations": 7})
    assert (config.source, config.clock, config.nightly.out) == (tmp_path, "TT(TAI)", "s3://b/a")
    assert (config.fit.outlier_sigma, config.fit.max_iterations) == (3, 7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('ephemris = "DE440"', "run.toml:2: unknown setting 'ephemris'. Did you mean 'ephemeris'?"),
        (
            "[fit]\n\noutlier_sigmas = 3",
            "run.toml:4: unknown setting 'fit.outlier_sigmas'. Did you mean 'outlier_sigma'?",
        ),
        ("scrambles = 10", "run.toml:2: unknown setting 'scrambles'. It belongs under [array] or [search]."),
        ('[fit]\nclock = "TT(TAI)"', "run.toml:3: unknown setting 'fit.clock'. It belongs at the top"),
        ("[fit]\noutlier_sigma = -1", "run.toml:3: fit.outlier_sigma should be greater than 0, not -1."),
        ("[fit]\noutlier_sigma = nan", "run.toml:3: fit.outlier_sigma should be a finite number"),
        ('dialect = "tempo"', "run.toml:2: dialect should be 'auto', 'tempo2', 'pint' or 'exact', not 'tempo'."),
        ('clock = "UTC"', "run.toml:2: clock should be a realisation of Terrestrial Time"),
        ('exclude = "old"', "run.toml:2: exclude should be a list in [brackets], not 'old'."),
        ("clock_dir = 5", "run.toml:2: clock_dir should be a path in quotes, not 5."),
        ("fit = true", "run.toml:2: fit should be a table, not True."),
        ('[[pulsars]]\npar = "a"\ntim = "a"\n[[pulsars]]\npar = "b"', "run.toml:5: pulsars.tim is missing"),
        ("[cluster]\njobs = 2", "run.toml:2: cluster.kind is missing"),
        ('[cluster]\nkind = "pbs"\nwalltime = "1h"', "run.toml:4: cluster.walltime should be hours:minutes:seconds"),
        ("[sites.dish]\nposition = [1, 2]", "run.toml:3: sites.dish.position is missing, or has too few values."),
        ('[noise.selections]\nlow = "10CM"', "run.toml:3: noise.selections.low should select TOAs"),
        ("ephemeris = DE440", "run.toml: is not valid TOML: Invalid value (at line 2"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, text, message):
    (tmp_path / "run.toml").write_text(f'source = "."\n{text}\n')
    with pytest.raises(UsageError, match=re.escape(message)):
        load_config(tmp_path / "run.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("offline = true", "names no pulsars"),
        ('source = "gone"', "gone is not a folder"),
        ("a = 1\nb = 2", ":1: .*\n.*:2: "),
    ],
)
def test_a_bad_configuration_is_bad_usage_and_makes_no_store(tmp_path, text, message):
    (tmp_path / "run.toml").write_text(text)
    shown = invoke("run", tmp_path / "run.toml", "--out", tmp_path / "out", "--direct")
    assert shown.exit_code == 2
    assert re.search(message, shown.stderr)
    assert not (tmp_path / "out").exists()
