"""Any bytes as a par, tim, clock or dictionary file, taken as far as a run takes them before it fits.

Each trial either returns or raises a PtaflowError. `tools/fuzz.py` searches for input on which it does neither.
"""

import json
from functools import cache

import numpy as np

from ptaflow.data_catalog.clocks.files import read_link, read_tempo_link
from ptaflow.data_catalog.sites import site_table
from ptaflow.pipeline.release.noise_files import read_dictionary
from ptaflow.timing.errors import PtaflowError, Report
from ptaflow.timing.formats.par.reader import parse_par, read_par
from ptaflow.timing.formats.par.registry import TABLE
from ptaflow.timing.formats.par.writer import format_par
from ptaflow.timing.formats.tim.commands import COMMANDS
from ptaflow.timing.formats.tim.reader import read_tim
from ptaflow.timing.formats.tim.writer import format_tim
from ptaflow.timing.model.noise_dictionary import DictionaryOptions, apply_dictionary
from ptaflow.timing.model.pairing import pair, reference_toa
from ptaflow.timing.model.validation import check_model
from ptaflow.timing.noise.model import Measurements, NoiseModel
from ptaflow.timing.parameters.tim_rules import ACTING_FLAGS
from ptaflow.timing.text import read_lines
from support import ZOO, ZOO_CLOCK
from support.small_files import PAR, par_of, tim_of, toa

DIALECTS = ("tempo2", "pint", "exact")
_TOAS = "".join(
    toa(400 * (n // 2), f"-be {'AB'[n // 2 % 2]} -f {'AB'[n % 2]} -pp_dm 26.5 -pp_dme 0.1", frequency=700 + 300 * n)
    for n in range(8)
)
_sites = cache(site_table)


@cache
def _plain_pulsar(folder, dialect):
    return par_of(PAR, dialect), tim_of(folder, _TOAS, dialect)


def _written(path, content):
    path.write_bytes(content)
    return path


def _check_noise(model, toas):
    noise = NoiseModel(model, Measurements(model, toas, np.maximum(toas.frequency, 1.0)))
    return noise.sigma, noise.epochs, [process.variances() for process in noise.processes]


def try_par(content, folder, dialect):
    report = Report()
    model = read_par(_written(folder / "trial.par", content), "auto" if dialect == "tempo2" else dialect, (), report)
    if model.parameters:
        check_model(model, report)
    report.raise_errors()
    try:
        parse_par(format_par(model).splitlines(), "written")
    except PtaflowError as problem:
        raise AssertionError("a par file that ptaflow wrote is refused") from problem
    sites = _sites(model.dialect.name)
    reference_toa(model, sites)
    model, toas = pair(model, _plain_pulsar(folder, model.dialect.name)[1], sites, report)
    report.raise_errors()
    _check_noise(model, toas)


def try_tim(content, folder, dialect):
    """The file can include itself, or `x.tim`, and nothing outside the folder."""
    model, report, path = _plain_pulsar(folder, dialect)[0], Report(), _written(folder / "trial.tim", content)
    if any("INCLUDE" in line.upper() and ("/" in line or "\\" in line) for line in read_lines(path)):
        return
    model, toas = pair(model, read_tim(path, model.dialect, _sites(dialect), report), _sites(dialect), report)
    report.raise_errors()
    _check_noise(model, toas)
    format_tim(toas, model.dialect)


def try_clock(content, folder, dialect):
    """As TEMPO's table in the pint dialect, else as tempo2's."""
    link = read_tempo_link("time.dat", content, "UTC(x)", "UTC") if dialect == "pint" else read_link("a.clk", content)
    if link:
        dates = np.linspace(30_000, 100_000, 15)
        link.gap_at(dates)
        assert np.isfinite([link.offset(dates), link.offset(dates, hold=True)]).all()


def try_dictionary(content, folder, dialect):
    entries = read_dictionary(_written(folder / ("red_dict.json" if dialect == "exact" else "noise.json"), content))
    (model, tim), report = _plain_pulsar(folder, dialect), Report()
    own = {key.removeprefix(f"{model.name}_"): value for key, value in entries.items()}
    model, _ = apply_dictionary(model, tim.toas, own, DictionaryOptions(bands={"low": (0, 960)}), report)
    check_model(model, report)
    report.raise_errors()
    _check_noise(model, tim.toas)


TRIALS = {"par": try_par, "tim": try_tim, "clock": try_clock, "dictionary": try_dictionary}

_FIXED_FORMATS = (
    f"7{1400:23.3f}{55000.5:20.13f}{1:9.2f}{0.5:25.3f}\n",
    f" t{1400:32.3f}{55001.5:21.13f}{0.25:8.2f}{1:8.2f}{7:9d}\n",
    f"{'1937+21':9}{55002.5:19.13f}{1:6.2f}{1400:11.4f}{0.5:10.6f}  PK\n",
)
_PROCESSES = ("red_noise", "dm_gp", "chrom_gp", "cn_4.0_gp", "gp_sw", "band_noise_low", "group_noise_A", "hf_noise")
_DICTIONARIES = (
    {f"A_{key}": -6 for key in ("log10_t2equad", "log10_tnequad", "log10_ecorr", "log10_dmequad")}
    | {"A_efac": 1.1, "B_efac": 0.9, "B_log10_equad": -7, "A_dmefac": 1.2},
    *(
        {f"{name}_log10_A": -14, f"{name}_gamma": 3, f"{name}_components": 5}
        | ({f"{name}_idx": 4} if name.endswith("_gp") else {})
        for name in _PROCESSES
    ),
    {"dmexp_1_t0": 55100, "dmexp_1_log10_Amp": -6, "dmexp_1_log10_tau": 2, "dmexp_1_idx": 2, "dmexp_1_sign_param": 1},
    {"dmgauss_epoch": 55100, "dmgauss_log10_Amp": -6, "dmgauss_log10_sigma": 2},
    {"dm1yr_log10_Amp": -6, "dm1yr_phase": 1, "n_earth": 4},
)


def samples(reader):
    """Short files to start from, which between them have most of what the reader knows."""
    if reader == "par":
        keys = [f"{PAR}{key} {'-be A ' * TABLE.find(key)[0].selects}1 1\n" for key in TABLE.spellings()]
        return [path.read_text() for path in sorted(ZOO.glob("*.par"))] + keys
    if reader == "tim":
        commands = [f"{toa()}{command} 1\n{toa(1)}" for command in sorted(COMMANDS)]
        flags = [toa() + toa(1, f"-{key} 1") for key in (*ACTING_FLAGS, "to", "addsat", "pn", "pnadd")]
        others = ["INCLUDE x.tim\n", f"T2EFAC -be A 2\nI {toa()}C {toa(1)}{toa(2, '-be A')}"]
        return [_TOAS, "".join(_FIXED_FORMATS), *others, *commands, *flags]
    if reader == "clock":
        tables = ["".join(path.read_text().splitlines(True)[:8]) for path in sorted(ZOO_CLOCK.iterdir())]
        return [*tables, "MJD\n====\n" + "".join(f"{50000 + n:9.2f}{n:12.3f}{0.5:12.3f} 7 f\n" for n in range(4))]
    return [json.dumps(entries, indent=0) for entries in (*_DICTIONARIES, {"J1234-0012": 30})]
