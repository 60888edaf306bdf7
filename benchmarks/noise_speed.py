"""Effective draws of a noise posterior for each CPU second, beside enterprise with PTMCMCSampler.

See docs/performance.md. It needs ptmcmcsampler, and NumPy before 2.4. Both get one pulsar of EPTA DR2new with its
published model: EFAC and EQUAD by backend, and its red and DM noise. enterprise gets the jump proposals that
enterprise_extensions sets up, and a start at our medians, which spares it most of its warm-up.
"""

import argparse
import contextlib
import io
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from ptaflow.pipeline import export, run
from ptaflow.pipeline.analyses.noise.part import infer
from ptaflow.pipeline.config.noise import NoiseConfig
from ptaflow.pipeline.engine.machine import keep_freed_memory
from ptaflow.pipeline.stages.restored import StoredPulsar
from ptaflow.pipeline.store.hierarchy import Store
from ptaflow.timing.array.search.convergence import diagnose

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.peers.enterprise_imports import prepare_enterprise

THINNING, WARM_UP = 10, 0.1  # the share of enterprise's chain that is left out, with its time


def in_enterprise(feather, counts):
    from enterprise.pulsar import FeatherPulsar
    from enterprise.signals import gp_bases, gp_signals, selections, signal_base, utils, white_signals
    from enterprise.signals.parameter import Uniform

    priors, backends = NoiseConfig().priors, selections.Selection(selections.by_backend)
    model = gp_signals.TimingModel(use_svd=True) + white_signals.MeasurementNoise(
        Uniform(*priors.efac), selection=backends
    )
    model += white_signals.TNEquadNoise(Uniform(*priors.equad), selection=backends)
    bases = {"red_noise": gp_bases.createfourierdesignmatrix_red, "dm_gp": gp_bases.createfourierdesignmatrix_dm}
    for name, count in counts.items():
        law = utils.powerlaw(log10_A=Uniform(*priors.amplitude), gamma=Uniform(*priors.index))
        model += gp_signals.BasisGP(law, bases[name](nmodes=count), name=name, combine=False)
    return signal_base.PTA([model(FeatherPulsar.read_feather(str(feather)))])


def chain_of(pta, start, steps, folder):
    from enterprise_extensions.sampler import setup_sampler

    np.random.seed(0)  # noqa: NPY002 (the peers draw from NumPy's global generator)
    with contextlib.redirect_stdout(io.StringIO()):
        sampler, began = setup_sampler(pta, outdir=str(folder)), time.process_time()
        sampler.sample(start, steps, SCAMweight=30, AMweight=15, DEweight=50, burn=int(steps * WARM_UP), thin=THINNING)
    chain = np.loadtxt(folder / "chain_1.txt")[:, : len(start)]
    return chain[int(len(chain) * WARM_UP) :], (time.process_time() - began) * (1 - WARM_UP)


def benchmark(source, name, steps, scratch):
    others = [f"{path.name}*" for path in source.rglob("J*") if path.is_dir() and path.name != name]
    run(source, scratch / "run.zarr", release="epta-dr2new", ephemeris="DE440", exclude=others, alerts=False)
    data = StoredPulsar(Store.at(scratch / "run.zarr").group(f"pulsars/{name}"), 0, ())
    began = time.process_time()
    found = infer(name, data, NoiseConfig(infer="posterior"))
    seconds, posterior = time.process_time() - began, found.posterior
    counts = {law.stem: law.process.count for law in posterior.sampler.laws}
    pta = in_enterprise(export(scratch / "run.zarr", scratch / "feather", "feather")[0], counts)
    keys = [key.removeprefix(f"{name}_") for key in pta.param_names]
    ours = np.array([[draw.point[key] for key in keys] for draw in posterior.draws])
    misses = [pta.get_lnlikelihood(ours[k]) - posterior.draws[k].log_likelihood for k in range(0, len(ours), 40)]
    theirs, their_seconds = chain_of(pta, np.array([found.point[key] for key in keys]), steps, scratch / "chain")

    print(f"{name}: {len(data['mjd'])} TOAs, {len(keys)} parameters, {counts}; ln L within {np.ptp(misses):.3f}")
    rates = []
    for program, draws, cost in (("ptaflow", posterior.values, seconds), ("enterprise", theirs[None], their_seconds)):
        effective = diagnose(draws)[1]
        rates.append(np.array([effective.min(), np.median(effective)]) / cost)
        print(
            f"    {program}: {effective.min():.0f} draws at least, {np.median(effective):.0f} typically, {cost:.1f} s"
        )
    print("    ratio: {:.0f} for the slowest parameter, {:.0f} for the median one".format(*rates[0] / rates[1]))
    shift = (np.median(ours, axis=0) - np.median(theirs, axis=0)) / ours.std(axis=0)
    print(f"    the medians differ by {np.sqrt(np.mean(shift**2)):.2f}σ rms", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, help="a copy of EPTA DR2")
    parser.add_argument("pulsars", nargs="*", default=["J1730-2304", "J1909-3744", "J1744-1134"])
    parser.add_argument("--steps", type=int, default=40_000, help="of enterprise's chain")
    given = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    prepare_enterprise()
    keep_freed_memory()
    for name in given.pulsars:
        with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
            benchmark(given.source, name, given.steps, Path(scratch))


if __name__ == "__main__":
    main()
