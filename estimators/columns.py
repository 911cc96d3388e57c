"""The shape of the cell model, and the columns of the tables that kernels read."""

# Time constants: charge transfer for the first FAST, diffusion for the rest.
TAU_S = (0.2, 1.0, 5.0, 25.0, 120.0, 600.0)
LAGS, FAST = len(TAU_S), 3
SLOW = LAGS - FAST
# The SOC that must go in to move the cell from its discharge branch to its charge branch.
HYSTERESIS_SOC = 0.08
ROOM_C = 25.0

# Every table starts with these. OCV is the curve at 25 °C, the same in each layer.
TEMPERATURE, SOC, SOE, OCV = range(4)
# A circuit of one or two RC pairs goes on with these.
R0, R1, TAU1, R2, TAU2 = range(4, 9)
# One that leaves out the slowest lags goes on with their resistances.
TAILS, TAIL = 2, 9
# The full model goes on with these instead: R0 and each lag's resistance, then each slow lag's
# diffusion.
REST_V, HYSTERESIS_V, FAST_BEND_V, SLOW_BEND_V, RESIDUAL_V, UNCERTAINTY_V, RESISTANCE = range(4, 11)
DIFFUSION = RESISTANCE + 1 + LAGS
# Every table ends with the lowest SOH that was fitted, and what the OCV gains per share of the
# capacity lost and per its square.
LOWEST_SOH, AGEING_V, AGEING_SQUARED_V = -3, -2, -1
