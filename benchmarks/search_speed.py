"""The search's CPU time beside enterprise and discovery, in one run on one core. See docs/performance.md.

It needs enterprise with scikit-sparse, and discovery with jax. The peers get the fitted pulsars and the same model,
with each fixed process as a constant Gaussian process. ECORR is left out of all three for the calls, whose cost it does
not change where it is folded into the white noise once.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from types import SimpleNamespace

import numpy as np
from measuring import measure

from ptaflow.pipeline import ArrayLikelihood, export, run
from ptaflow.pipeline.config import load_config
from ptaflow.pipeline.stages.restored import StoredPulsar, fitted_model, fitted_problem, given_models
from ptaflow.pipeline.store.hierarchy import Store
from ptaflow.timing.noise.model import NoiseModel

PTAFLOW = Path(sys.executable).with_name("ptaflow")
INDEX = 13 / 3


def exported_pulsars(store, folder, red_frequencies):
    from enterprise.pulsar import FeatherPulsar

    export(store, folder, format="feather")
    for name, group in Store.at(store).pulsars().items():
        pulsar, data = FeatherPulsar.read_feather(str(folder / f"{name}.feather")), StoredPulsar(group, 0, ())
        model = fitted_model(data).without("PHOFF")
        measurements, state, _, _ = fitted_problem(data, model)
        toas, noise = measurements.toas, NoiseModel(model, measurements)
        arrival = toas.mjd.high * 86400 + (toas.mjd.low * 86400 - state.system_lag)
        rows = np.flatnonzero(toas.used)[np.argsort(arrival[toas.used], kind="stable")]
        pulsar.toaerrs = noise.sigma[rows]
        fixed = [
            (process.basis(measurements.seconds[rows]) * process.weight[rows, None], process.variances())
            for process in noise.processes
            if process.name != "red"
        ]
        yield SimpleNamespace(
            data=pulsar, fixed=fixed, red=int(given_models(data)[0].number("TNRedC")) or red_frequencies
        )


def in_enterprise(pulsars, frequencies, correlated):
    from enterprise.signals import gp_signals, parameter, signal_base, utils, white_signals

    def constant_process(number, basis, variances):
        labels = np.arange(len(variances))
        columns, prior = signal_base.function(lambda toas: (basis, labels)), signal_base.function(lambda _: variances)
        return gp_signals.BasisGP(prior(), columns(), name=f"fixed{number}", combine=False)

    span = np.ptp(np.concatenate([pulsar.data.toas for pulsar in pulsars]))
    law = utils.powerlaw(log10_A=parameter.Uniform(-18, -12)("gw_log10_A"), gamma=parameter.Constant(INDEX))
    common = (
        gp_signals.FourierBasisCommonGP(law, utils.hd_orf(), components=frequencies, Tspan=span, name="gw")
        if correlated
        else gp_signals.FourierBasisGP(law, components=frequencies, Tspan=span, name="gw")
    )
    models = []
    for pulsar in pulsars:
        red = utils.powerlaw(log10_A=parameter.Uniform(-20, -11), gamma=parameter.Uniform(0, 7))
        model = gp_signals.MarginalizingTimingModel(use_svd=True) + white_signals.MeasurementNoise(
            parameter.Constant(1)
        )
        model += gp_signals.FourierBasisGP(red, components=pulsar.red) + common
        for number, process in enumerate(pulsar.fixed):
            model += constant_process(number, *process)
        models.append(model(pulsar.data))
    return signal_base.PTA(models).get_lnlikelihood


def in_discovery(pulsars, frequencies, correlated):
    import discovery as ds
    import jax

    everyone = [pulsar.data for pulsar in pulsars]
    span, likelihoods = ds.getspan(everyone), []
    for pulsar in pulsars:
        data = pulsar.data
        parts = [data.residuals, ds.matrix.NoiseMatrix1D_novar(data.toaerrs**2), ds.makegp_timing(data, svd=True)]
        parts += [ds.matrix.ConstantGP(ds.matrix.NoiseMatrix1D_novar(prior), basis) for basis, prior in pulsar.fixed]
        parts.append(ds.makegp_fourier(data, ds.powerlaw, pulsar.red, name="red_noise"))
        if not correlated:
            shared = ["gw_log10_A", "gw_gamma"]
            parts.append(ds.makegp_fourier(data, ds.powerlaw, frequencies, T=span, common=shared, name="gw"))
        likelihoods.append(ds.PulsarLikelihood(parts))
    common = (
        ds.makeglobalgp_fourier(everyone, ds.powerlaw, ds.hd_orf, frequencies, span, name="gw") if correlated else None
    )
    compiled = jax.jit(ds.GlobalLikelihood(likelihoods, common).logL)
    return lambda point: float(compiled(point | {"gw_gamma": INDEX}))


def cpu_of_a_call(likelihood, points):
    start = time.process_time()
    for point in points:
        likelihood(point)
    return (time.process_time() - start) / len(points)


def benchmark(source, release, scratch):
    options = {"release": release, "ephemeris": "DE440", "offline": True}
    search = load_config(source, **options, search=True).search
    run(source, scratch / "calls.zarr", **options, noise={"ignore": ["*ecorr*"]})
    pulsars = list(exported_pulsars(scratch / "calls.zarr", scratch / "feather", search.red_frequencies))
    print(f"{release}: {len(pulsars)} pulsars, {search.frequencies} common frequencies")
    budget = 0.0
    for correlation in (None, "hellings_downs"):
        ours = ArrayLikelihood(scratch / "calls.zarr", correlation)
        low, high = np.array([(-15, -13.5) if name.endswith("_A") else (2, 5) for name in ours.parameter_names]).T
        rows = np.random.default_rng(0).uniform(low, high, (4, len(low))).tolist()
        points = [dict(zip(ours.parameter_names, row, strict=True)) for row in rows]
        for peer, build in (("enterprise", in_enterprise), ("discovery", in_discovery)):
            theirs = build(pulsars, search.frequencies, bool(correlation))
            miss = np.ptp([theirs(point) - ours(point) for point in points])
            slow, quick = zip(
                *((cpu_of_a_call(theirs, points), cpu_of_a_call(ours, points)) for _ in range(5)), strict=True
            )
            print(
                f"    {correlation or 'no'} correlation: {median(np.divide(slow, quick)):.1f} times {peer}'s speed "
                f"({median(quick) * 1e3:.2f} ms against {median(slow) * 1e3:.2f}; ln L within {miss:.3f})",
                flush=True,
            )
            budget = budget or median(slow)
    arguments = [
        "run",
        source,
        "--release",
        release,
        "--ephemeris",
        "DE440",
        "--offline",
        "--search",
        "--direct",
        "--no-alerts",
    ]
    cost = measure([[PTAFLOW, *arguments, "--out", scratch / "search.zarr"]])
    print(f"    the whole command: {cost.cpu:.0f} s of CPU, as long as {cost.cpu / budget:.0f} of enterprise's calls")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", help="its name in the catalog")
    parser.add_argument("source", type=Path, help="a copy of it")
    given = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        benchmark(given.source, given.release, Path(scratch))


if __name__ == "__main__":
    main()
