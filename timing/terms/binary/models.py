"""Each value of BINARY, and each program's way with orbits, as settings on one calculation."""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class OrbitModel:
    name: str
    uses: frozenset[str]
    circular: bool = False  # Laplace-Lagrange parameters (§2.7.6)
    first_order: bool = False  # Blandford & Teukolsky's approximation to the time of emission (§2.7.8)
    steady_precession: bool = False  # ω grows with time, and not with the true anomaly
    spin_orbit: bool = False  # MSS (§2.7.7)
    kopeikin_angles: bool = False  # KIN is 180° − i and KOM is 90° − Ω
    needs: tuple[str, ...] = ()


@dataclass(frozen=True)
class OrbitStyle:
    """The defaults are the paper's."""

    iterates: bool = True  # else the expansion of Damour & Deruelle
    # The n that scales ω̇ and the expansion: averaged since T0, that at T0, or that of the day.
    mean_motion: Literal["average", "initial", "current"] = "average"
    gamma_in_first_order: bool = True
    circular_order: int = 1  # in the eccentricity
    absorbs_harmonics: bool = True  # with STIG, the first two of the Shapiro delay (Freire & Wex 2010, eq. 28)
    least_harmonics: int = 4
    relativistic_kepler_law: bool = False
    spin_orbit_in_anomaly: bool = False  # X2DOT and OM2DOT multiply (A_e/n)², and not t²
    kopeikin_from_posepoch: bool = True  # else from T0 or TASC
    ddk_perturbs_elements: bool = False  # else it adds the Kopeikin delay, as T2 does
    ddk_tilts_shapiro: bool = False
    shape_from_kin: bool = True  # with no SINI line at all
    lone_h3_in_t2: bool = True
    t2_shape_drifts: bool = True  # EDOT reaches e_r and e_θ, and not only Kepler's equation
    ddgr_follows_drift: bool = False  # relativity is worked out from the x and e of the day
    orbital_parallax_misprint: bool = False
    waves_replace_pbdot: bool = False
    circular_series_needs_fb1: bool = False  # without it, FB2 and the higher ones have no effect
    t2_takes_either_epoch: bool = False  # T0 or else TASC, whatever the form of the orbit


STYLES = {
    "paper": OrbitStyle(),
    "tempo2": OrbitStyle(
        iterates=False,
        mean_motion="initial",
        gamma_in_first_order=False,
        relativistic_kepler_law=True,
        spin_orbit_in_anomaly=True,
        kopeikin_from_posepoch=False,
        ddk_perturbs_elements=True,
        shape_from_kin=False,
        lone_h3_in_t2=False,
        t2_shape_drifts=False,
        t2_takes_either_epoch=True,
        circular_series_needs_fb1=True,
        ddgr_follows_drift=True,
        orbital_parallax_misprint=True,
    ),
    "pint": OrbitStyle(
        iterates=False,
        mean_motion="current",
        gamma_in_first_order=False,
        circular_order=3,
        absorbs_harmonics=False,
        least_harmonics=7,
        relativistic_kepler_law=True,
        kopeikin_from_posepoch=False,
        ddk_perturbs_elements=True,
        ddk_tilts_shapiro=True,
        waves_replace_pbdot=True,
        ddgr_follows_drift=True,
    ),
}


def _names(*groups: str) -> frozenset[str]:
    return frozenset(" ".join(groups).split())


_ANY_ORBIT = "PB PBDOT XPBDOT PB2DOT FB# A1 XDOT A1DOT2 ORBWAVE_OM ORBWAVE_EPOCH ORBWAVEC# ORBWAVES#"
_KEPLERIAN = "T0 ECC EDOT OM OMDOT GAMMA"
_SHAPIRO = "M2 SINI SHAPMAX R S H3 STIG"
_VIEW = "KIN KOM D_AOP D_OP KPMRA KPMDEC KPMELONG KPMELAT A0 B0"
_STEPS = "BPJEP_# BPJPH_# BPJA1_# BPJEC_# BPJOM_# BPJPB_#"

_BT = OrbitModel("BT", _names(_ANY_ORBIT, _KEPLERIAN), first_order=True, steady_precession=True)
_DD = OrbitModel("DD", _names(_ANY_ORBIT, _KEPLERIAN, _SHAPIRO, _VIEW, "DR DTH MTOT XOMDOT AFAC SPINPA SPINCSCI"))
_ELL1 = OrbitModel(
    "ELL1", _names(_ANY_ORBIT, _SHAPIRO, _VIEW, "TASC EPS1 EPS2 EPS1DOT EPS2DOT H4 NHARM"), circular=True
)

MODELS = {
    model.name: model
    for model in (
        _BT,
        replace(_BT, name="BTX"),
        replace(_BT, name="BTJ", uses=_BT.uses | _names(_STEPS)),
        replace(_BT, name="BT_PIECEWISE", uses=_BT.uses | _names("T0X_# A1X_# XR1_# XR2_#")),
        replace(_BT, name="BT+", steady_precession=False),
        _DD,
        replace(_DD, name="DDS"),
        replace(_DD, name="DDH", needs=("H3", "STIG")),
        replace(_DD, name="DDK", uses=_DD.uses | {"K96"}, kopeikin_angles=True, needs=("KIN", "KOM")),
        replace(_DD, name="DDGR", needs=("MTOT", "M2")),
        replace(_DD, name="MSS", uses=_DD.uses | _names("X2DOT OM2DOT ORBPX"), spin_orbit=True),
        replace(_DD, name="T2", uses=_DD.uses | _names(_STEPS)),
        replace(_ELL1, uses=_ELL1.uses | _names("SORBIFUNC ORBIFUNC#")),
        replace(_ELL1, name="ELL1H", needs=("H3",)),
        replace(_ELL1, name="ELL1K", uses=_ELL1.uses | _names("OMDOT LNEDOT")),
    )
}
# What T2 comes to for a companion that has no ECC or T0.
T2_CIRCULAR = replace(_ELL1, name="T2_CIRCULAR")
# Models of tempo2 and TEMPO that are not implemented.
UNSUPPORTED_MODELS = ("T2-PTA", "DDFWHE", "DDT", "DD+", "EH", "H88", "ELL1+")
