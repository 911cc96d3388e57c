"""The columns of the tables that kernels read."""

# Every table starts with these. OCV is the curve at 25 °C, the same in each layer.
TEMPERATURE, SOC, SOE, OCV = range(4)
# A circuit of one or two RC pairs goes on with these.
R0, R1, TAU1, R2, TAU2 = range(4, 9)
