"""The papers' equations as printed, solved by LSODA in logarithms, so that no trough is lost."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import odeint

import jaxepi as je


def luo2017(k, X, S, I):
    meal = k.c * X / (k.h + X)
    crowded = k.r - k.b * (S + I)
    return (
        (k.A - meal * (S + k.rho0 * I)) / X - k.d,
        crowded + k.e * meal - k.sigma * I / (S + I),
        crowded + k.rho0 * k.e * meal + k.sigma * S / (S + I) - k.alpha,
    )


def fan2016_no_predator(k, S, I):
    net = k.beta * S / (1 + k.gamma * S) - k.f / (1 + k.alpha * I)
    return (k.Lambda - net * I) / S - k.d, net - k.e


def fan2016(k, S, I, P):
    dS, dI = fan2016_no_predator(k, S, I)
    pressure = P / (k.w1 + S + I)
    return dS - k.c1 * pressure, dI - k.c2 * pressure, k.r - k.c3 * P / (k.w2 + k.sigma * S + I)


def fan2016_linear(k, S, I, P):
    net = k.beta * S / (1 + k.alpha * S) - k.f
    return (
        (k.Lambda - net * I) / S - k.d - k.k1 * P,
        net - k.e - k.k2 * P,
        k.r * (1 - P / k.K) + k.k1_prime * S - k.k2_prime * I,
    )


def huang2006(k, x1, x2, y):
    holling = k.c1 / (k.d1 + x1)
    anorexia = k.c2 * np.minimum(1, k.tau / x2) ** 2
    return (
        k.a10 - k.a11 * x1 - k.b * x2 - holling * y,
        k.a20 - k.a21 * x2 + k.b * x1 - anorexia * y - k.d2,
        -k.a30 - k.a31 * y + k.k1 * holling * x1 + k.k2 * anorexia * x2,
    )


def _with_disease(ecology):
    """jesus2020's system 1, from the growth per head of the uninfected."""

    def system(k, S, I, P):
        prey, predator = ecology(k, S, P)
        return prey - k.beta * I, k.beta * S - k.eta * P - k.c, predator + k.theta * k.eta * I

    return system


@_with_disease
def system_26(k, S, P):
    return k.Lambda / S - k.mu, k.b - k.r * P


@_with_disease
def system_29(k, S, P):
    return k.Lambda - k.mu * S - k.a * P, k.b - k.r * P + k.gamma * k.a * S


@_with_disease
def system_36(k, S, P):
    return k.Lambda - k.mu * S - k.a * P / (k.m + S), -k.d + k.gamma * k.a * S / (k.m + S)


@_with_disease
def system_38(k, S, P):
    return k.Lambda - k.mu * S - k.a * P / (k.m * P + S), -k.d + k.gamma * k.a * S / (k.m * P + S)


@_with_disease
def system_40(k, S, P):
    return k.p + k.q * k.h - k.d * k.h * S - k.b * P, -k.q + k.d * S


@_with_disease
def system_44(k, S, P):
    return k.q - k.b * P, -k.p + k.q * k.h - k.b * k.h * P + k.d * S


@_with_disease
def system_48(k, S, P):
    return k.alpha - k.a * P, k.gamma * k.a * S - k.b


def zhang2016(k, S, I, R, C0, CE):
    return (
        k.Lambda / S - k.beta * I - k.d1 - k.alpha1 * C0,
        k.beta * S - k.d2 - k.alpha2 * C0 - k.mu,
        k.mu * I / R - k.d3 - k.alpha3 * C0,
        k.k * CE / C0 - k.g - k.m,
        np.full_like(CE, -k.h),
    )


def logs_at(system, model, starts, times, **in_place):
    """The logarithms at `times`, by time, start and state. `starts` are logarithms too.

    `in_place` gives coefficients in place of the model's, whose others must be sinusoids or constants.
    """
    names, waves = _waves(vars(model) | in_place)
    mean, amplitude, period, phase = waves.T
    count = starts.shape[1]

    def field(logs, t):
        values = mean + amplitude * np.sin(2 * np.pi * t / period + phase)
        k = SimpleNamespace(**dict(zip(names, values.tolist(), strict=True)))
        # The limits keep a trial step, and a ratio of two vanishing states, finite.
        states = np.exp(logs.reshape(-1, count).T.clip(-300, 100))
        return np.array(system(k, *states)).T.ravel()

    # The starts do not interact, so the Jacobian is banded.
    options = dict(rtol=1e-6, atol=1e-5, ml=count - 1, mu=count - 1, mxstep=1_000_000)
    return odeint(field, starts.ravel(), times, **options).reshape(len(times), *starts.shape)


def logs_by_period(system, model, starts, periods):
    """The same at the end of each period."""
    if system is not zhang2016:
        return logs_at(system, model, starts, float(model.period) * np.arange(periods + 1))[1:]
    ends = []
    logs = starts
    times = [0, *np.asarray(model.times), float(model.omega)]
    for _ in range(periods):
        for season, release in enumerate([*np.asarray(model.p), 0]):
            beta = model.beta[season % len(model.beta)]
            logs = logs_at(system, model, logs, times[season : season + 2], beta=beta)[-1]
            logs[:, -1] = np.log(np.exp(logs[:, -1]) + release)
        ends.append(logs)
    return np.array(ends)


def _waves(fields):
    rows = {}
    for name, field in fields.items():
        if isinstance(field, je.Sinusoid):
            rows[name] = field.mean, field.amplitude, field.period, field.phase
        elif isinstance(field, je.Constant):
            rows[name] = field.value, 0, 1, 0
        elif name == "tau":
            rows[name] = field, 0, 1, 0
    return list(rows), np.array(list(rows.values()), float)
