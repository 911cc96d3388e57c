"""Parameters of the built-in simulated cells. docs/simulated-cells.md says how they were found."""

from dataclasses import dataclass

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
    """How far a steady 1C moves the particles' surface SOC from their mean: a quick, a slow part."""
    diffusion_lag_s: tuple[float, float]
    diffusion_activation_k: float
    heat_capacity_j_per_k: float
    cooling_w_per_k: float
    life_cycles: float
    """Full cycles at 25 degC until a fifth of the capacity is gone."""


PANASONIC_18650PF = CellType(
    rated_ah=2.9,
    capacity_ah=2.95,
    ocv_v={
        0.0: 2.8,
        0.02: 3.1,
        0.05: 3.26,
        0.1: 3.35,
        0.2: 3.48,
        0.3: 3.56,
        0.4: 3.615,
        0.5: 3.68,
        0.6: 3.78,
        0.7: 3.87,
        0.8: 3.96,
        0.9: 4.065,
        0.95: 4.11,
        1.0: 4.185,
    },
    hysteresis_v={0.0: 0.015, 1.0: 0.005},
    hysteresis_soc=0.03,
    ohmic_ohm={0.0: 0.027, 0.3: 0.021, 1.0: 0.021},
    ohmic_activation_k=1500.0,
    transfer_ohm={0.0: 0.06, 0.2: 0.012, 0.5: 0.008, 1.0: 0.015},
    transfer_activation_k=6000.0,
    tafel_v=0.1,
    double_layer_f=20.0,
    electrolyte_ohm={0.0: 0.012, 1.0: 0.012},
    electrolyte_activation_k=2000.0,
    electrolyte_lag_s=20.0,
    diffusion_soc=(0.015, 0.025),
    diffusion_lag_s=(60.0, 600.0),
    diffusion_activation_k=3000.0,
    heat_capacity_j_per_k=55.0,
    cooling_w_per_k=0.13,
    life_cycles=500.0,
)

# Not fitted to measurements: a typical NCM811 curve with the capacity and resistance of the CATL
# cell in Zhu et al., Ionics, 2023.
NCM_70AH = CellType(
    rated_ah=70.0,
    capacity_ah=69.3,
    ocv_v={
        0.0: 2.95, 0.01: 3.11, 0.02: 3.21, 0.035: 3.31, 0.05: 3.37, 0.075: 3.425, 0.1: 3.45,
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

LFP_26650 = CellType(
    rated_ah=2.5,
    capacity_ah=2.58,
    ocv_v={
        0.0: 2.3,
        0.01: 2.745,
        0.02: 2.887,
        0.04: 3.03,
        0.07: 3.154,
        0.1: 3.2,
        0.15: 3.215,
        0.2: 3.24,
        0.3: 3.277,
        0.4: 3.295,
        0.6: 3.303,
        0.7: 3.318,
        0.8: 3.336,
        0.95: 3.345,
        0.98: 3.363,
        0.99: 3.4,
        1.0: 3.57,
    },
    hysteresis_v={0.0: 0.03, 0.2: 0.02, 1.0: 0.015},
    hysteresis_soc=0.05,
    ohmic_ohm={0.0: 0.009, 1.0: 0.008},
    ohmic_activation_k=1500.0,
    transfer_ohm={0.0: 0.006, 0.2: 0.003, 1.0: 0.003},
    transfer_activation_k=5000.0,
    tafel_v=0.0514,
    double_layer_f=300.0,
    electrolyte_ohm={0.0: 0.01, 1.0: 0.01},
    electrolyte_activation_k=2500.0,
    electrolyte_lag_s=25.0,
    diffusion_soc=(0.01, 0.02),
    diffusion_lag_s=(60.0, 600.0),
    diffusion_activation_k=3000.0,
    heat_capacity_j_per_k=80.0,
    cooling_w_per_k=0.4,
    life_cycles=3000.0,
)

CELL_TYPES = {
    "panasonic-18650pf": PANASONIC_18650PF,
    "ncm-70ah": NCM_70AH,
    "lfp-26650": LFP_26650,
}
