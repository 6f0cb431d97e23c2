"""Closed forms for one queue. `load` is the utilisation ρ; times are in mean service times.

D′ is the marginal delay d(λT)/dλ, for packet rate λ and mean system time T. Each function raises
`InputError` for an argument outside its range. Sources are named by author and equation; the
manual's Methods page gives their titles.
"""

import math
from typing import Any, Literal

import numpy as np

from gradroute._util.errors import InputError, quote, unknown
from gradroute.model.costs import queue_length


def mg1_delay(load: float, scv: float) -> float:
    """Mean system time, by Pollaczek and Khinchine: 1 + (1 + c²)/2 · ρ / (1 − ρ).

    Args:
        load: The utilisation, from 0 to below 1.
        scv: c², the variance of the service time over its squared mean.
    """
    _require_stable(load)
    _require_from("scv", scv, 0)
    return 1 + (1 + scv) / 2 * load / (1 - load)


def mg1_gradient(load: float, scv: float) -> float:
    """D′ for Poisson arrivals: 1 + (1 + c²)/2 · (2ρ − ρ²) / (1 − ρ)² (Bello 3.11).

    Args:
        load: The utilisation, from 0 to below 1.
        scv: c², the variance of the service time over its squared mean.
    """
    _require_stable(load)
    _require_from("scv", scv, 0)
    return 1 + (1 + scv) / 2 * (2 * load - load**2) / (1 - load) ** 2


def gm1_gradient(load: float, arrivals: Literal["deterministic", "uniform"]) -> float:
    """D′ for exponential service: 1/(1 − σ) + ρ (dσ/dρ)/(1 − σ)² (Bello 3.15, corrected).

    σ = A(s) at s = (1 − σ)/ρ, where A is the Laplace transform of an interarrival time
    with mean one.

    Args:
        load: The utilisation, from 0 to below 1.
        arrivals: "deterministic" for equal gaps, or "uniform" for gaps from zero to twice
            their mean.
    """
    from scipy.optimize import brentq

    _require_stable(load)
    if arrivals not in (known := ("deterministic", "uniform")):
        raise unknown("arrivals", str(arrivals), known)
    if load == 0:
        return 1.0

    def complement(s: float) -> float:
        if arrivals == "deterministic":
            return -math.expm1(-s)
        return 1 + math.expm1(-2 * s) / (2 * s)

    s = brentq(lambda s: complement(s) / s - load, (1 - load) / 2, 2 / load, xtol=1e-15)
    sigma = 1 - load * s
    transform_slope = -sigma if arrivals == "deterministic" else (math.exp(-2 * s) - sigma) / s
    sigma_slope = -transform_slope * s / (load + transform_slope)
    return 1 / (1 - sigma) + load * sigma_slope / (1 - sigma) ** 2


def mmm_delay(load: float, servers: int) -> float:
    """Mean system time of M/M/m, by Erlang's C formula: 1 + Q / (mρ), where Q packets wait.

    Args:
        load: The utilisation, from 0 to below 1.
        servers: m, how many equal servers share the queue.
    """
    waiting, _ = _waiting(load, servers)
    return 1 + waiting / (servers * load) if load else 1.0


def mmm_gradient(load: float, servers: int) -> float:
    """D′ of M/M/m: 1 + (dQ/dρ) / m, where Q packets wait.

    Args:
        load: The utilisation, from 0 to below 1.
        servers: m, how many equal servers share the queue.
    """
    _, slope = _waiting(load, servers)
    return 1 + slope / servers


def mm1k_loss(load: float, places: int) -> float:
    """The fraction of packets that find an M/M/1/K queue full: (1 − ρ) ρᴷ / (1 − ρᴷ⁺¹).

    Args:
        load: The offered load, which may exceed 1.
        places: K, the most packets that the system holds, including the one in service.
    """
    _require_from("load", load, 0)
    _require_from("places", places, 0)
    if load == 1:
        return 1 / (places + 1)
    if load > 1:  # divided through by ρᴷ⁺¹, which could overflow
        return (1 - 1 / load) / (1 - (1 / load) ** (places + 1))
    return (1 - load) * load**places / (1 - load ** (places + 1))


def mm1_moment(load: float, order: int) -> float:
    """E[Tᵏ] of M/M/1: k! / (1 − ρ)ᵏ (Zazanis 1990, 2).

    Args:
        load: The utilisation, from 0 to below 1.
        order: k, from 1.
    """
    _require_stable(load)
    return math.factorial(_count("order", order)) / (1 - load) ** order


def mm1_moment_gradient(load: float, order: int) -> float:
    """dE[Tᵏ]/dθ and dE[Tᵏ]/dλ, both k! k / (1 − ρ)ᵏ⁺¹ at θ = 1 (Zazanis 1990, 3 and 4).

    θ is the mean service time of M/M/1, and λ its arrival rate.

    Args:
        load: The utilisation, from 0 to below 1.
        order: k, from 1.
    """
    _require_stable(load)
    return math.factorial(_count("order", order)) * order / (1 - load) ** (order + 1)


def two_server_gradients(load: float, ratio: float) -> tuple[float, float]:
    """dE[T]/dα and dE[T]/dθ at θ = 1, for two unequal servers (Fu and Hu 8, and 9 corrected).

    Gaps are exponential with mean α, and service with means θ and c θ; an idle server is chosen at
    random. With k = (c + 1/c) / 2, E[T] = θ (1 + c) / (2 (1 − ρ)(1 + kρ)).

    Args:
        load: The utilisation, from 0 to below 1.
        ratio: c, the second server's mean service time over the first's.
    """
    _require_stable(load)
    k, rate, mean = _inequality(ratio), load * (1 + 1 / ratio), (1 + ratio) / 2
    scale = mean / ((1 - load) * (1 + k * load)) ** 2
    return -load * rate * (1 - k + 2 * k * load) * scale, (1 + k * load**2) * scale


def two_server_bias(load: float, ratio: float) -> tuple[float, float]:
    """The bias of infinitesimal perturbation analysis (IPA) with two unequal servers.

    Returns each of `two_server_gradients` minus the value that IPA converges to (Fu and Hu 19 and
    20). The first is ρ² (k² − 1) / ((1 − ρ²)(1 + kρ)²), and the second is the first times −α.

    Args:
        load: The utilisation, from 0 to below 1.
        ratio: c, the second server's mean service time over the first's.
    """
    _require_stable(load)
    k = _inequality(ratio)
    over_load = load * (k**2 - 1) / ((1 - load**2) * (1 + k * load) ** 2)
    return load * over_load, -over_load / (1 + 1 / ratio)


def cramer_rao_bound(load: float, busy_periods: int, *, sees_idle_time: bool) -> float:
    """The least fractional RMS error of an unbiased estimate of D′ on M/D/1.

    Over N busy periods, the estimate's variance is at least ρ² / ((N − 1 + ρ)(1 − ρ)⁵) if the
    estimator sees the idle periods (Bello 2.116), and otherwise ρ / (N (1 − ρ)⁵) (2.224).

    Args:
        load: The utilisation, from 0 to below 1.
        busy_periods: N, the length of the record, from 1.
        sees_idle_time: Whether the estimator knows the gaps between busy periods.
    """
    _require_stable(load)
    _require_from("busy_periods", busy_periods, 1)
    if load == 0:
        return 0.0
    spread = load**2 / (busy_periods - 1 + load) if sees_idle_time else load / busy_periods
    return math.sqrt(spread / (1 - load) ** 5) / mg1_gradient(load, 0.0)


def _waiting(load: float, servers: int) -> tuple[float, float]:
    """The mean number waiting in M/M/m, and its derivative in the load."""
    _require_stable(load)
    number, slope = queue_length(np.array([load]), np.array([_count("servers", servers)]))
    return float(number[0]), float(slope[0])


def _inequality(ratio: float) -> float:
    """Fu and Hu's k = (c + 1/c)/2, for two servers whose service times are in the `ratio` c."""
    _require("ratio", ratio, (ratio > 0) & (ratio < math.inf), "positive and finite")
    return (ratio + 1 / ratio) / 2


def _count(name: str, value: int) -> int:
    _require(name, value, value >= 1 and value % 1 == 0, "a whole number from 1")
    return int(value)


def _require_stable(load: float) -> None:
    """Raise `InputError` unless the utilisation `load` is from 0 to below 1.

    An array, as used to plot a curve, may also contain 1 and NaN.
    """
    if np.ndim(load):
        _require("load", load, np.logical_not((load < 0) | (load > 1)), "from 0 to 1")
    else:
        _require("load", load, 0 <= load < 1, "from 0 to below 1")


def _require_from(name: str, value: float, least: int) -> None:
    _require(name, value, value >= least, f"at least {least}")


def _require(name: str, value: object, holds: Any, wanted: str) -> None:
    """Raise `InputError` unless the condition `holds`, which may be an array of conditions."""
    if not np.all(holds):
        raise InputError(f"{name} must be {wanted}, not {quote(value)}")
