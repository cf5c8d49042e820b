"""Everyday fits from several sciences, in their natural units, with drawn truths, starts and noise.

The laws in `laws/` and the benchmark `benchmarks/everyday.py` both draw from here.
"""

import cmath
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import erf, erfc, exp1, expit

BOXES = ("tight", "wide", "none")
OUTPUTS = ("smooth", "rough", "rounded")
NOISE = 0.01  # of the curve's range


class Drawn(NamedTuple):
    truth: float
    start: float
    tight: tuple[float, float]
    error: float  # the usual error of a fair guess


class Size(NamedTuple):
    """A positive quantity, which a fair guess has within a factor."""

    low: float
    high: float
    factor: float = 2.5

    def draw(self, rng):
        truth = self.low * (self.high / self.low) ** rng.random()
        start = truth * self.factor ** rng.uniform(-1, 1)
        return Drawn(truth, start, (start / self.factor**1.5, start * self.factor**1.5), truth * (self.factor - 1))


class Place(NamedTuple):
    """A quantity that a fair guess has within a distance, however large the quantity itself is."""

    low: float
    high: float
    distance: float

    def draw(self, rng):
        truth = rng.uniform(self.low, self.high)
        start = truth + self.distance * rng.uniform(-1, 1)
        return Drawn(truth, start, (start - 4 * self.distance, start + 3 * self.distance), self.distance)


class Offset(NamedTuple):
    """A quantity of either sign, for which people start from 0, or from next to nothing."""

    size: float

    def draw(self, rng):
        start = rng.choice([0.0, 1e-9 * self.size, 0.3 * self.size])
        return Drawn(self.size * rng.uniform(-1, 1), start, (-3 * self.size, 4 * self.size), self.size)


class Family(NamedTuple):
    name: str
    keys: np.ndarray
    curve: Callable
    parameters: list
    has_several_minima: bool = False


def bell(x, centre, width):
    return np.exp(-(((x - centre) / width) ** 2) / 2)


def lorentzian(x, centre, width):
    return 1 / (1 + ((x - centre) / width) ** 2)


def oral_dose(t, volume, absorption, elimination):
    return 100 / volume * absorption / (absorption - elimination) * (np.exp(-elimination * t) - np.exp(-absorption * t))


def complex_exp(z):
    """Wine lacks the C function that NumPy's own would call."""
    return np.exp(z.real) * (np.cos(z.imag) + 1j * np.sin(z.imag))


def step_response(t, gain, damping, frequency):
    root = cmath.sqrt(damping**2 - 1)
    slow, fast = frequency * (-damping + root), frequency * (-damping - root)
    return gain * (1 + (fast * complex_exp(slow * t) - slow * complex_exp(fast * t)) / (slow - fast)).real


def epidemic(days, contact, recovery, first):
    """The infected share of an SIR model, by Euler's steps of a day."""
    healthy, infected, curve = 1 - first, first, []
    for _ in days:
        curve.append(infected)
        caught = contact * healthy * infected
        healthy, infected = healthy - caught, infected + caught - recovery * infected
    return np.array(curve)


def impedance(frequency, series, transfer, capacity):
    z = series + transfer / (1 + 2j * np.pi * frequency * transfer * capacity)
    return np.concatenate([z.real, -z.imag])


EPOCH, line, decades = 1.7e9, np.linspace, np.geomspace

# fmt: off
TUNING = [
    Family("spectral line", line(650, 662, 81), lambda w, h, m, s, b: h * bell(w, m, s) + b,
           [Size(200, 5000), Place(654, 658, 0.6), Size(0.5, 1, 2), Offset(50)]),
    Family("decay", line(0, 600, 30), lambda t, a, k, c: a * np.exp(-k * t) + c,
           [Size(1, 10), Size(4e-3, 1.5e-2), Offset(0.5)]),
    Family("dose response", decades(1e-10, 1e-5, 16), lambda c, top, half, n, b: b + top / (1 + (half / c) ** n),
           [Size(60, 110), Size(1e-8, 1e-7, 3), Size(0.8, 2, 2), Offset(10)]),
    Family("enzyme", decades(2e-6, 1e-3, 12), lambda s, v, km: v * s / (km + s),
           [Size(1e-8, 1e-6, 3), Size(2e-5, 2e-4, 3)]),
    Family("step in time", EPOCH + line(0, 3600, 61), lambda t, a, at, tau, b: b + a * expit((t - at) / tau),
           [Size(2, 8), Place(EPOCH + 1200, EPOCH + 2400, 200), Size(80, 250), Place(18, 22, 2)]),
    Family("Arrhenius", line(300, 380, 15), lambda t, a, e: a * np.exp(-e / (8.314 * t)),
           [Size(1e6, 1e8, 3), Place(4.5e4, 6e4, 3e3)]),
    Family("resonance", line(4.9990e9, 5.0010e9, 101), lambda f, d, at, w, b: b - d * lorentzian(f, at, w),
           [Size(0.3, 0.8, 2), Place(4.9997e9, 5.0003e9, 8e4), Size(8e4, 2e5), Place(0.95, 1.05, 0.05)]),
    Family("pumping test", decades(60, 1e5, 25), lambda t, k, s: 0.01 / (4 * np.pi * k) * exp1(900 * s / (4 * k * t)),
           [Size(1e-3, 1e-2, 3), Size(1e-4, 1e-3, 3)]),
    Family("logistic growth", line(1900, 2020, 25), lambda y, n, r, mid: n * expit(r * (y - mid)),
           [Size(1e6, 1e8), Size(0.05, 0.12, 2), Place(1945, 1975, 12)]),
    Family("impedance", decades(1, 1e5, 20), impedance, [Size(5, 30), Size(80, 400), Size(2e-6, 2e-5, 3)]),
    Family("retention curve", decades(1, 1e4, 18), lambda h, r, s, a, n: r + s / (1 + (a * h) ** n) ** (1 - 1 / n),
           [Size(0.04, 0.1, 2), Size(0.3, 0.4, 1.5), Size(0.01, 0.05), Place(1.7, 2.5, 0.4)]),
    Family("hardening", line(0, 0.2, 40), lambda e, y, q, b: y + q * (1 - np.exp(-b * e)),
           [Size(2e8, 4e8, 2), Size(1e8, 3e8), Size(10, 30)]),
    Family("peak on a slope", line(27, 30, 91), lambda x, h, m, s, b, g: h * lorentzian(x, m, s) + b + g * (x - 27),
           [Size(300, 900), Place(28.2, 28.8, 0.08), Size(0.07, 0.15, 2), Size(800, 2000, 2), Offset(150)]),
    Family("epidemic", np.arange(60), epidemic, [Size(0.4, 0.6, 1.5), Size(0.1, 0.2, 2), Size(1e-3, 5e-3, 3)]),
    Family("ring-down", line(0, 0.02, 120), lambda t, a, d, f, p: a * np.exp(-t / d) * np.cos(2 * np.pi * f * t + p),
           [Size(0.5, 5), Size(4e-3, 1e-2), Place(380, 480, 20), Offset(0.6)], True),
    Family("two lines", line(585, 593, 121), lambda w, a, m, b, n, s: a * bell(w, m, s) + b * bell(w, n, s),
           [Size(2, 4, 2), Place(587.5, 588.3, 0.25), Size(1, 2, 2), Place(589.7, 590.5, 0.25), Size(0.25, 0.4, 1.7)],
           True),
    Family("oral dose", decades(0.25, 36, 14), oral_dose, [Size(8, 30), Size(0.9, 2, 2), Size(0.08, 0.2, 2)], True),
    Family("tide", line(0, 72, 73), lambda t, a, period, at, b: b + a * np.cos(2 * np.pi * (t - at) / period),
           [Size(0.5, 2), Place(12, 13, 0.4), Place(2, 8, 1), Offset(0.5)], True),
]
HELD_OUT = [
    Family("transit", 2459000 + line(0.3, 0.7, 100), lambda t, d, at, w: 1 - d * np.exp(-(((t - at) / w) ** 4)),
           [Size(5e-3, 2e-2), Place(2459000.45, 2459000.55, 0.02), Size(0.04, 0.07, 1.7)]),
    Family("melting curve", line(300, 360, 41), lambda t, a, tm, h, b: b + a * expit(h / 8.314 * (1 / tm - 1 / t)),
           [Size(10, 30), Place(322, 338, 4), Size(2e5, 5e5), Offset(5)]),
    Family("breakthrough", line(2e3, 8e4, 40), lambda t, c, v, d: c / 2 * erfc((1 - v * t) / (2 * np.sqrt(d * t))),
           [Size(20, 200), Size(2.2e-5, 4e-5, 1.5), Size(3e-7, 1.5e-6, 3)]),
    Family("rating curve", line(102.5, 106, 20), lambda h, c, zero, n: c * (h - zero) ** n,
           [Size(5, 40), Place(101.3, 101.9, 0.4), Size(1.5, 2.2, 1.4)]),
    Family("knife edge", line(12.0, 12.4, 41), lambda x, p, at, w, b: b + p / 2 * (1 + erf((x - at) / w)),
           [Size(1e-3, 5e-3), Place(12.15, 12.25, 0.03), Size(0.03, 0.06), Offset(1e-4)]),
    Family("viscosity", decades(0.01, 1e3, 21), lambda g, eta, lag, n: eta * (1 + (lag * g) ** 2) ** ((n - 1) / 2),
           [Size(100, 5000), Size(0.3, 3, 3), Place(0.3, 0.6, 0.2)]),
    Family("two lifetimes", decades(1e-10, 4e-8, 60), lambda t, a, s, b, u: a * np.exp(-t / s) + b * np.exp(-t / u),
           [Size(3e3, 8e3, 2), Size(5e-10, 1e-9, 2), Size(2e3, 5e3, 2), Size(5e-9, 1e-8, 2)], True),
    Family("step response", line(0, 3, 60), step_response, [Size(1, 20), Size(0.1, 0.3, 2), Size(6, 12, 1.2)], True),
    Family("thin film", line(450, 800, 71), lambda w, a, d, b: b + a * np.cos(4 * np.pi * 1.46 * d / w),
           [Size(0.05, 0.15), Place(700, 1100, 30), Size(0.2, 0.3, 2)], True),
]
# fmt: on
FAMILIES = {family.name: family for family in TUNING + HELD_OUT}


class Problem:
    """One drawn fit. A `poor` start lies anywhere in a tight box that is made three times as wide."""

    def __init__(self, name, instance, box="tight", output="smooth", poor=False):
        self.family, self.output = FAMILIES[name], output
        rng = np.random.default_rng([zlib.crc32(name.encode()), instance])
        drawn = [parameter.draw(rng) for parameter in self.family.parameters]
        self.k = len(drawn)
        self.truth = np.array([each.truth for each in drawn])
        self.start = np.array([each.start for each in drawn])
        self.errors = np.array([each.error for each in drawn])
        clean = self.smooth(self.truth)
        self.sigma = NOISE * np.ptp(clean)
        self.observed = clean + rng.normal(0, self.sigma, len(clean))
        self.given_sigma = self.sigma if instance % 2 else None
        self._jitter = np.ptp(clean) * 10 ** rng.uniform(-5, -3)
        # Four to six digits, but never so few that the last one is as coarse as a third of the noise.
        self._digits = max(int(rng.integers(4, 7)), int(np.ceil(np.log10(3 * np.abs(clean).max() / self.sigma))) + 1)
        ranges = [_loose(*pair) if poor else pair[1].tight for pair in zip(self.family.parameters, drawn)]
        self.bounds = np.array([_bounds(*pair, box) for pair in zip(self.family.parameters, ranges)])
        if poor:
            self.start = np.clip(rng.uniform(*np.transpose(ranges)), *self.bounds.T)

    def smooth(self, x):
        with np.errstate(all="ignore"):
            return self.family.curve(self.family.keys, *np.asarray(x, dtype=float))

    def __call__(self, x):
        """The output as the solver sees it."""
        curve = self.smooth(x)
        if self.output == "rough":
            rng = np.random.default_rng(zlib.crc32(np.asarray(x, dtype=float).tobytes()))
            return curve + self._jitter * rng.uniform(-1, 1, len(curve))
        if self.output == "rounded":
            return np.array([float(f"{value:.{self._digits}g}") for value in curve])
        return curve

    def chi_square(self, x):
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(np.sum(((self.smooth(x) - self.observed) / self.sigma) ** 2), nan=np.inf))

    def polished(self, x):
        """SciPy's fit of the smooth curve from x, with exact scaling: the point, its chi-square and its errors."""

        def residuals(moves):
            errors = (self.smooth(x + moves * self.errors) - self.observed) / self.sigma
            return np.clip(np.nan_to_num(errors, nan=1e30), -1e30, 1e30)

        def jacobian(moves):
            arms = 1e-5 * np.eye(self.k)
            return np.transpose([residuals(moves + arm) - residuals(moves - arm) for arm in arms]) / 2e-5

        room = (self.bounds.T - x) / self.errors
        with np.errstate(all="ignore"):
            found = least_squares(residuals, np.zeros(self.k), jacobian, room + [[-1e-12], [1e-12]], xtol=1e-12)
            spread = np.sqrt(np.diag(np.linalg.pinv(found.jac.T @ found.jac))) * self.errors
        return x + found.x * self.errors, 2 * found.cost, spread


def _loose(parameter, drawn):
    low, high = drawn.tight
    if isinstance(parameter, Size):
        return low / 3, high * 3
    return low - (high - low), high + (high - low)


def _bounds(parameter, tight, box):
    low, high = tight
    if box == "tight":
        return low, high
    if box == "none":
        return -np.inf, np.inf
    power = 10 ** np.ceil(np.log10(2 * high))
    return (-power if isinstance(parameter, Offset) else 0.0), power
