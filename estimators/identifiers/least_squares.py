"""Recursive least squares, with the papers' additions as switches."""

from estimators.parts import Record, layout, part

TERMS = 6
# The regressors are all in volts, so one starting covariance suits every size of cell.
P0 = 1e4

# The first n terms are in use, and the first `lags` of them are earlier voltages.
# theta_c is the answer: theta, with its bias compensated if that is asked for.
LEAST_SQUARES = layout(
    "n lags forgetting forgetting_error_v inner_updates bias_compensation J",
    phi=TERMS,
    theta=TERMS,
    theta_c=TERMS,
    P=(TERMS, TERMS),
    P_phi=TERMS,
)


@part
def reset(ls: Record) -> None:
    """Forget every sample, and take theta as the first guess."""
    P, theta, theta_c = ls.P, ls.theta, ls.theta_c
    ls.J = 0.0
    for i in range(TERMS):
        theta_c[i] = theta[i]
        for j in range(TERMS):
            P[i, j] = P0 if i == j else 0.0


@part
def learn(ls: Record, y: float, may_forget: bool) -> None:
    """Take one equation, y = phi' theta. Forgetting stops while P is as large as at the start."""
    n, phi, theta, P, P_phi = int(ls.n), ls.phi, ls.theta, ls.P, ls.P_phi
    e, spread, trace = y, 0.0, 0.0
    for i in range(n):
        P_phi[i] = 0.0
        for j in range(n):
            P_phi[i] += P[i, j] * phi[j]
        e -= phi[i] * theta[i]
        spread += phi[i] * P_phi[i]
        trace += P[i, i]
    lam = forgetting_factor(ls, e, spread) if may_forget and trace < n * P0 else 1.0
    gain = 1 / (lam + spread)
    ls.J = lam * ls.J + gain * e * e
    step = gain * inner_loop(ls, e, gain * spread)
    for i in range(n):
        theta[i] += P_phi[i] * step
        for j in range(i + 1):
            P[i, j] = P[j, i] = (P[i, j] - gain * P_phi[i] * P_phi[j]) / lam
    compensate(ls)


@part
def forgetting_factor(ls: Record, e: float, spread: float) -> float:
    """Fixed, or by Liu and Dang's eq. 8 with `forgetting` as its floor."""
    lam: float = ls.forgetting
    if ls.forgetting_error_v:
        surprise = e / ls.forgetting_error_v
        lam = max(lam, 1 - surprise * surprise / (1 + spread))
    return lam


@part
def inner_loop(ls: Record, e: float, phi_K: float) -> float:
    """The sum of the errors of M updates with the same gain (Sang et al., eq. 7)."""
    total = e
    for _ in range(1, int(ls.inner_updates)):
        e *= 1 - phi_K
        total += e
    return total


@part
def compensate(ls: Record) -> None:
    """Remove the bias that noise on the earlier voltages causes (FBC-DAEKF, eq. 15)."""
    lags, theta, theta_c, P, D_theta_c = int(ls.lags), ls.theta, ls.theta_c, ls.P, ls.P_phi
    overlap = 0.0
    for j in range(lags):
        D_theta_c[j] = theta_c[j]
        overlap += theta_c[j] * theta[j]
    k_sigma2 = ls.bias_compensation * ls.J / (1 + max(overlap, 0.0))
    for i in range(int(ls.n)):
        theta_c[i] = theta[i]
        for j in range(lags):
            theta_c[i] += k_sigma2 * P[i, j] * D_theta_c[j]
