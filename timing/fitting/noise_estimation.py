"""Noise parameters by maximum likelihood, with the timing model marginalised.

Newton steps use the exact gradient and the average-information matrix (Gilmour, Thompson & Cullis 1995), which
is also the source of the uncertainties. Each costs about as much as one iteration of the fit.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..constants import DAY, YEAR
from ..formats.par.reader import with_keys
from ..model.noise_dictionary import with_enterprise_kinds
from ..noise.backends import backend_selectors
from ..noise.covariance import BLOCK_SIZE, Covariance
from ..noise.epochs import ECORR_FAMILIES, has_shared_epochs
from ..noise.model import Measurements, NoiseModel, without_families
from ..noise.processes import DEFAULT_FREQUENCIES, DM_TO_STRAIN, RedProcess, power_law
from ..noise.white import WHITE_FAMILIES
from ..numerics.arrays import Floats, Real, weighted_rms
from ..numerics.twofloat import TwoFloat
from ..parameters.timing_model import TimingModel
from .normal_equations import NormalEquations
from .problem import Design
from .stride import LEAST_BANDWIDTH

KINDS = ("white", "red", "dm")  # red noise is always estimated, since it would pass for either of the others
TOLERANCE = 1e-3  # in ln L
MOST_STEPS = 100
LIKELY_EFACS = (0.5, 5.0)  # an estimate outside these gets a warning
# The search is in the natural logarithm of these, and in the others as they stand.
_LOGARITHMIC = ("T2EFAC", "T2EQUAD", "ECORR")
_RANGES = {
    "T2EFAC": (np.log(0.01), np.log(100)),
    "T2EQUAD": (np.log(1e-4), np.log(1e6)),
    "ECORR": (np.log(1e-4), np.log(1e6)),
    "TNRedAmp": (-20.0, -5.0),
    "TNDMAmp": (-20.0, -5.0),
    "TNRedGam": (0.0, 7.0),
    "TNDMGam": (0.0, 7.0),
}
_STARTING_INDEX = 3.0
_RED_SHAPES = ("TNRedAmp", "TNRedGam", "RNAMP", "RNIDX", "TNRedCorner", "TNRedAmp2", "TNRedGam2", "TN_QpPeriod")
_DM_COURSES = ("DMX_#", "DMOFF#.VALUE", "DMWXSIN_#")


@dataclass(frozen=True)
class NoiseEstimate:
    model: TimingModel
    uncertainties: dict[str, float]  # in the par file's units, by name
    converged: bool


def missing_noise(model: TimingModel, data: Measurements) -> tuple[str, ...]:
    """Those of "white" and "dm" that the model lacks and that its TOAs can show."""
    has_white = any(map(model.family, WHITE_FAMILIES))
    has_dm = any(process.name == "dm" for process in NoiseModel(model, data).processes)
    # A number of frequencies of 0 is a release's word that the pulsar has no DM noise.
    wants_dm = not has_dm and model.number("TNDMC", 1) > 0 and shows_dm_noise(model, data)
    return ("white",) * (not has_white) + ("dm",) * wants_dm


def shows_dm_noise(model: TimingModel, data: Measurements) -> bool:
    """Whether DM noise can be told from red noise, and the timing model does not already follow the DM."""
    followed = any(model.is_fitted(p) for family in _DM_COURSES for p in model.family(family))
    return has_wide_band(data) and data.span > DAY and not followed


def has_wide_band(data: Measurements) -> bool:
    """Whether the TOAs can tell a delay that depends on the radio frequency from one that does not."""
    finite = data.frequency[data.toas.used & (data.toas.frequency > 0)]
    return bool(len(data.dm_rows) or (len(finite) and finite.max() > LEAST_BANDWIDTH * finite.min()))


def starting_noise(
    model: TimingModel, data: Measurements, residual: Floats, backend_flag: str | None, kinds: Collection[str] = KINDS
) -> tuple[TimingModel, list[str]]:
    """The model with red noise and these kinds of noise in place of its own, and the names of their parameters.

    They start high: at zero, they have no gradient.
    """
    toas, used = data.toas, data.toas.used
    typical = float(np.median(toas.error[used])) * 1e6
    lines, replaced = [], []
    if "white" in kinds:
        # A par file's ECORR is given noise too, unless all of it is to be estimated.
        with_ecorr = set(kinds) >= set(KINDS) or not any(map(model.family, ECORR_FAMILIES))
        starts = {"T2EFAC": 1, "T2EQUAD": typical / 2} | ({"ECORR": typical / 2} if with_ecorr else {})
        lines += [f"{k} {s} {start:.3g}" for s in backend_selectors(toas, backend_flag) for k, start in starts.items()]
        replaced += [*WHITE_FAMILIES, *(ECORR_FAMILIES if with_ecorr else ())]
        model = with_enterprise_kinds(model, ["white", *["ecorr"] * with_ecorr])
    stems = {}
    if data.span > DAY:
        rms = max(weighted_rms(residual[: len(toas)][used], toas.error[used]), typical / 1e6)
        strain = float(np.log10(rms) - np.log10(power_law(0.0, _STARTING_INDEX, 1 / data.span, 1)[0]) / 2)
        stems["TNRed"] = strain
        if "dm" in kinds and (model.number("TNDMAmp") or shows_dm_noise(model, data)):
            stems["TNDM"] = strain - (0.0 if model.dialect.noise.dm_noise_as_strain else np.log10(DM_TO_STRAIN))
    for stem, amplitude in stems.items():
        count = model.number(f"{stem}C") or DEFAULT_FREQUENCIES
        lines += [f"{stem}Amp {amplitude:.3f}", f"{stem}Gam {_STARTING_INDEX}", f"{stem}C {count:g}"]
    replaced += [*_RED_SHAPES, *["TNDMAmp", "TNDMGam"] * ("dm" in kinds)]
    kept = without_families(model, replaced)
    model = with_keys(kept, lines)
    new = [p for name, p in model.parameters.items() if name not in kept and p.spec.name in _RANGES]
    # Without sub-bands, ECORR would be a second EQUAD.
    idle = [p.name for p in new if p.spec.name == "ECORR" and not has_shared_epochs(p, data)]
    return model.without(*idle), [p.name for p in new if p.name not in idle]


def estimate_noise(
    model: TimingModel, names: list[str], data: Measurements, design: Design, residual: Floats
) -> NoiseEstimate:
    logarithmic = np.array([model[name].spec.name in _LOGARITHMIC for name in names])
    low, high = np.array([_RANGES[model[name].spec.name] for name in names]).T
    values = np.array([model.number(name) for name in names])
    position = np.clip(np.log(values, out=values.copy(), where=logarithmic), low, high)

    def at(position: Floats) -> Likelihood:
        values = np.exp(position, out=position.copy(), where=logarithmic)
        trial = model.with_values({name: TwoFloat(float(value)) for name, value in zip(names, values, strict=True)})
        return Likelihood(NoiseModel(trial, data), design, residual)

    best, damping, converged = at(position), 1.0, False
    for _ in range(MOST_STEPS):
        gradient, information = best.slopes(names)
        free = ~(((position <= low) & (gradient < 0)) | ((position >= high) & (gradient > 0)))
        # With a damping of 1, a parameter that the data hardly see cannot hold up convergence.
        converged = bool(gradient @ _newton_step(gradient, information, free, 1.0) / 2 < TOLERANCE)
        while not converged and damping < 1e9:
            target = np.clip(position + np.clip(_newton_step(gradient, information, free, damping), -1, 1), low, high)
            if (trial := at(target)).value > best.value:
                best, position, damping = trial, target, max(damping / 4, 1e-2)
                break
            damping *= 8
        else:
            break

    # A prior as wide as its range keeps the uncertainty of an undetected process finite.
    sigma = np.sqrt(np.diag(np.linalg.inv(information + np.diag((high - low) ** -2.0))))
    found = best.noise.model
    rounded = [replace(found[name], value=TwoFloat(found.number(name)).rounded(8)) for name in names]
    sigma = np.where(logarithmic, sigma * [p.number for p in rounded], sigma)
    return NoiseEstimate(found.with_parameters(rounded), dict(zip(names, sigma.tolist(), strict=True)), converged)


def _newton_step(gradient: Floats, information: Floats, free: np.ndarray, damping: float) -> Floats:
    step = np.zeros(len(gradient))
    step[free] = np.linalg.solve(information[np.ix_(free, free)] + damping * np.eye(free.sum()), gradient[free])
    return step


class Likelihood:
    """ln L = −(rᵀ P r + ln |C| + ln |Mᵀ C⁻¹ M|)/2, whose slope is (αᵀ C′ α − tr P C′)/2 with α = P r."""

    def __init__(self, noise: NoiseModel, design: Design, residual: Floats, block_size: int = BLOCK_SIZE) -> None:
        self.noise, self._residual = noise, residual
        self._covariance = Covariance.of(noise, block_size)
        self._equations = NormalEquations(design, self._covariance)
        square, explained = self._equations.reduce(lambda rows: residual[rows, None])
        self._explained = explained[:, 0]
        self.value = -(float(square[0, 0]) + self._equations.log_determinant()) / 2

    def slopes(self, names: list[str]) -> tuple[Floats, Floats]:
        """The gradient, and the average information (C′α)ᵀ P (C′α)/2."""
        model, data, covariance = self.noise.model, self.noise.measurements, self._covariance
        alpha, diagonal, epoch_diagonal = self._precision()
        gradient, moved = dict.fromkeys(names, 0.0), {name: np.zeros(len(alpha)) for name in names}

        for efac in (p for p in model.family("T2EFAC") if p.name in gradient):
            mask, equad = data.on_toas(1.0 * data.mask(efac)), f"T2EQUAD {efac.selector}"
            variances: dict[str, Real] = {
                efac.name: covariance.sigma**2,
                equad: (efac.number * model.number(equad) * 1e-6) ** 2,
            }
            for name, variance in variances.items():
                gradient[name] = float((mask * variance) @ (alpha * alpha - diagonal))
                moved[name] = 2 * mask * variance * alpha

        start = 0
        for epochs in covariance.epochs:
            assert covariance.gather is not None
            span = slice(start, start := start + int(epochs.epoch.max()) + 1)
            if epochs.parameter not in gradient:
                continue
            shared = covariance.gather[:, span].T @ alpha
            gradient[epochs.parameter] = float(shared @ shared - epoch_diagonal[span].sum())
            moved[epochs.parameter] = 2 * (covariance.gather[:, span] @ shared)

        inverse = linalg.solve_triangular(self._equations.factor, np.eye(len(self._explained)), lower=True)
        coefficients = (self._explained @ inverse)[: covariance.rank]
        surprise = coefficients**2 - 1 + (inverse[:, : covariance.rank] ** 2).sum(axis=0)
        start, changes = 0, {}
        for process in covariance.processes:
            span = slice(start, start := start + len(process.variances()))
            if not isinstance(process, RedProcess):
                continue
            by_index = -np.log(YEAR * np.repeat(process.frequencies, 2))
            for name, slope in zip(process.parameters, (2 * np.log(10), by_index), strict=True):
                if name in gradient:
                    changes[name] = np.zeros(covariance.rank)
                    changes[name][span] = slope
                    gradient[name] = float(changes[name] @ surprise) / 2
        for block in covariance.blocks if changes else ():
            basis = covariance.red_basis(block.rows)
            for name, change in changes.items():
                moved[name][block.rows] = basis @ (change * coefficients)

        information = self._equations.reduce(lambda rows: np.column_stack([moved[name][rows] for name in names]))[0] / 2
        return np.array(list(gradient.values())), information

    def _precision(self) -> tuple[Floats, Floats, Floats]:
        """α, the diagonal of P, and that of (U √J)ᵀ P (U √J)."""
        covariance = self._covariance
        alpha, diagonal = np.zeros((2, len(self._residual)))
        epoch_diagonal = np.zeros(0 if covariance.gather is None else covariance.gather.shape[1])
        for number, block in enumerate(covariance.blocks):
            absorbed = block.weigh(self._equations.orthonormal_columns(number, block))
            alpha[block.rows] = (
                block.weigh(block.whiten(self._residual[block.rows, None]))[:, 0] - absorbed @ self._explained
            )
            own = np.ones(len(block.rows))
            if block.shared is not None:
                inverse = block.of_overlap(lambda s: 1 / (1 + s))
                own -= ((block.shared @ inverse) * block.shared).sum(axis=1)
                by_epoch = block.shared.T @ (absorbed / block.inverse_sigma[:, None])
                epoch_diagonal[block.epoch_numbers] = 1 - inverse.diagonal() - (by_epoch**2).sum(axis=1)
            diagonal[block.rows] = own * block.inverse_sigma**2 - (absorbed**2).sum(axis=1)
        return alpha, diagonal, epoch_diagonal
