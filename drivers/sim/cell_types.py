"""Parameters of the built-in simulated cells. docs/simulated-cells.md says how they were found."""

from dataclasses import dataclass, replace

import numpy as np

Curve = dict[float, float]
"""Values at states of charge, joined by straight lines."""


@dataclass(frozen=True)
class CellType:
    """Resistances and lags are those of a new cell at 25 degC.

    An `activation_k` is an activation energy over the gas constant.
    """

    rated_ah: float
    capacity_ah: float
    """The charge between SOC 0 and 1."""
    ocv_v: Curve
    hysteresis_v: Curve
    hysteresis_soc: float
    """The change of SOC that takes hysteresis 63 % of the way to its other branch."""
    ohmic_ohm: Curve
    ohmic_activation_k: float
    transfer_ohm: Curve
    """The charge-transfer resistance at small currents."""
    transfer_activation_k: float
    tafel_v: float
    double_layer_f: float
    electrolyte_ohm: Curve
    electrolyte_activation_k: float
    electrolyte_lag_s: float
    diffusion_soc: tuple[float, float]
    """How far a steady 1C moves the particles' surface SOC from their mean, in two parts."""
    diffusion_lag_s: tuple[float, float]
    diffusion_activation_k: float
    heat_capacity_j_per_k: float
    cooling_w_per_k: float
    life_cycles: float
    """Full cycles at 25 degC until a fifth of the capacity is gone."""
    entropic_v_per_k: tuple[float, ...] = (0.0, 0.0)
    """dU/dT at evenly spaced SOCs from 0 to 1."""
    self_discharge_per_day: float = 0.0
    calendar_fade_per_day: float = 0.0
    """Shares of the charge and of the capacity, at 25 degC. The fade is that at half charge."""
    first_cycle_loss: float = 0.0
    """The share of its capacity that a cell which starts at SOC 0 uses up as it is formed."""


# Fitted to the logs of Kollmeyer 2018, doi:10.17632/wykht8y7tg.1 (CC BY 4.0).
PANASONIC_18650PF = CellType(
    rated_ah=2.9,
    capacity_ah=2.95,
    ocv_v={
        0.0: 2.686, 0.02: 3.198, 0.04: 3.223, 0.07: 3.278, 0.1: 3.324, 0.15: 3.397, 0.2: 3.449,
        0.25: 3.503, 0.3: 3.538, 0.4: 3.601, 0.5: 3.667, 0.55: 3.715, 0.6: 3.766, 0.7: 3.858,
        0.8: 3.946, 0.85: 4.005, 0.9: 4.061, 0.95: 4.109, 1.0: 4.18,
    },
    hysteresis_v={0.0: 0.0176, 0.3: 0.00874, 0.6: 0.00605, 1.0: 0.00338},
    hysteresis_soc=0.0192,
    ohmic_ohm={0.0: 0.0245, 0.2: 0.0271, 0.6: 0.0269, 1.0: 0.0268},
    ohmic_activation_k=958.0,
    transfer_ohm={
        0.0: 0.562, 0.1: 0.0487, 0.2: 0.00732, 0.35: 0.003, 0.6: 0.00231, 0.85: 0.00452,
        1.0: 0.0148,
    },
    transfer_activation_k=7860.0,
    tafel_v=0.103,
    double_layer_f=8.63,
    electrolyte_ohm={
        0.0: 0.015, 0.1: 0.012, 0.2: 0.0194, 0.35: 0.0247, 0.6: 0.0191, 0.85: 0.0204, 1.0: 0.0194,
    },
    electrolyte_activation_k=641.0,
    electrolyte_lag_s=55.5,
    diffusion_soc=(0.0152, 0.0484),
    diffusion_lag_s=(9.1, 1420.0),
    diffusion_activation_k=5380.0,
    heat_capacity_j_per_k=65.7,
    cooling_w_per_k=0.138,
    life_cycles=500.0,
)  # fmt: skip

# Not fitted to measurements: a typical NCM811 curve with the capacity and resistance of the CATL
# cell in Zhu et al., Ionics 29 (2023) 5295.
NCM_70AH = CellType(
    rated_ah=70.0,
    capacity_ah=69.3,
    ocv_v={
        0.0: 3.02, 0.01: 3.15, 0.02: 3.23, 0.035: 3.31, 0.05: 3.37, 0.075: 3.425, 0.1: 3.45,
        0.15: 3.495, 0.2: 3.54, 0.3: 3.6, 0.4: 3.645, 0.5: 3.705, 0.6: 3.805, 0.7: 3.905,
        0.8: 4.005, 0.85: 4.055, 0.9: 4.085, 0.95: 4.12, 1.0: 4.19,
    },
    hysteresis_v={0.0: 0.012, 0.3: 0.006, 1.0: 0.003},
    hysteresis_soc=0.04,
    ohmic_ohm={0.0: 0.00062, 0.2: 0.00054, 0.5: 0.0005, 1.0: 0.0005},
    ohmic_activation_k=1400.0,
    transfer_ohm={0.0: 0.0008, 0.1: 0.00035, 0.25: 0.00023, 0.5: 0.0002, 1.0: 0.00023},
    transfer_activation_k=6000.0,
    tafel_v=0.0514,
    double_layer_f=600.0,
    electrolyte_ohm={0.0: 0.0004, 0.2: 0.00025, 1.0: 0.00025},
    electrolyte_activation_k=2200.0,
    electrolyte_lag_s=20.0,
    diffusion_soc=(0.006, 0.008),
    diffusion_lag_s=(60.0, 500.0),
    diffusion_activation_k=3000.0,
    heat_capacity_j_per_k=1300.0,
    cooling_w_per_k=1.5,
    life_cycles=1500.0,
)  # fmt: skip

# Fitted to the A123 logs of Kawakita de Souza 2021, doi:10.17632/p8kf893yv3.1 (CC BY 4.0).
LFP_26650 = CellType(
    rated_ah=2.5,
    capacity_ah=2.58,
    ocv_v={
        0.0: 2.463, 0.005: 2.595, 0.01: 2.775, 0.02: 2.902, 0.04: 3.037, 0.07: 3.162, 0.1: 3.197,
        0.15: 3.205, 0.2: 3.227, 0.3: 3.266, 0.4: 3.289, 0.6: 3.296, 0.7: 3.305, 0.75: 3.324,
        0.8: 3.336, 0.95: 3.341, 0.98: 3.354, 0.99: 3.38, 1.0: 3.55,
    },
    hysteresis_v={0.0: 0.0432, 0.1: 0.0274, 0.3: 0.028, 0.6: 0.0208, 1.0: 0.017},
    hysteresis_soc=0.0143,
    ohmic_ohm={0.0: 0.011, 0.3: 0.0105, 1.0: 0.0079},
    ohmic_activation_k=3050.0,
    transfer_ohm={0.0: 0.00831, 0.3: 0.00596, 1.0: 0.00358},
    transfer_activation_k=5530.0,
    tafel_v=0.0514,
    double_layer_f=629.0,
    electrolyte_ohm={0.0: 0.0389, 0.3: 0.0173, 1.0: 0.00693},
    electrolyte_activation_k=2830.0,
    electrolyte_lag_s=94.2,
    diffusion_soc=(0.04, 0.0203),
    diffusion_lag_s=(149.0, 628.0),
    diffusion_activation_k=6140.0,
    heat_capacity_j_per_k=253.0,
    cooling_w_per_k=0.637,
    life_cycles=3000.0,
)  # fmt: skip

# Made up, in the usual orders of size, so that formation, storage and entropy find something.
NCM_LAB = replace(
    NCM_70AH,
    entropic_v_per_k=(-4e-4, -2e-4, -5e-5, 1e-4, 5e-5, -5e-5),
    self_discharge_per_day=5e-4,
    calendar_fade_per_day=1e-4,
    first_cycle_loss=0.1,
)

CELL_TYPES = {
    "panasonic-18650pf": PANASONIC_18650PF,
    "ncm-lab": NCM_LAB,
    "ncm-70ah": NCM_70AH,
    "lfp-26650": LFP_26650,
}

# Not fitted to measurements: round figures for the shape of each chemistry's curve.
_SHAPE_SOC = (0.0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 1.0)
_SHAPES_V = {
    "lco": (3.1, 3.45, 3.64, 3.69, 3.745, 3.785, 3.83, 3.92, 4.02, 4.1, 4.16, 4.19),
    "lmo": (3.1, 3.36, 3.53, 3.65, 3.78, 3.87, 3.94, 4.0, 4.06, 4.1, 4.15, 4.19),
    "lto": (1.7, 1.97, 2.06, 2.11, 2.15, 2.2, 2.25, 2.33, 2.43, 2.52, 2.62, 2.69),
    "sodium-ion": (1.7, 1.95, 2.17, 2.38, 2.62, 2.87, 3.07, 3.31, 3.61, 3.8, 3.92, 3.97),
    "other": (3.0, 3.22, 3.36, 3.46, 3.55, 3.63, 3.71, 3.85, 4.0, 4.09, 4.15, 4.19),
}
_BASE_SPAN_V = 1.2


def typical_type(chemistry: str, low_v: float, nominal_v: float, high_v: float) -> CellType:
    """The NCM cell with another chemistry's curve, stretched to run from `low_v` to `high_v`."""
    shape_v = _SHAPES_V[chemistry]
    middle_v = shape_v[_SHAPE_SOC.index(0.5)]
    usual = chemistry != "other" and 0.25 < (middle_v - low_v) / (high_v - low_v) < 0.85
    own_v = middle_v if usual else nominal_v
    ends_v = (low_v + 0.08 * (own_v - low_v), own_v, high_v - 0.02 * (high_v - own_v))
    ocv_v = np.interp(shape_v, (shape_v[0], middle_v, shape_v[-1]), ends_v)
    share = min(1.0, (high_v - low_v) / _BASE_SPAN_V)  # a narrow window goes with small losses

    def scaled(curve: Curve) -> Curve:
        return {soc: share * value for soc, value in curve.items()}

    return replace(
        NCM_70AH,
        ocv_v=dict(zip(_SHAPE_SOC, ocv_v.tolist(), strict=True)),
        hysteresis_v=scaled(NCM_70AH.hysteresis_v),
        ohmic_ohm=scaled(NCM_70AH.ohmic_ohm),
        transfer_ohm=scaled(NCM_70AH.transfer_ohm),
        electrolyte_ohm=scaled(NCM_70AH.electrolyte_ohm),
    )
