"""Six simulators with closed forms. Each has inputs x0, x1, ... from 0 to 1, and factors z0, z1, ... coded 0, 1, ..."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Function(NamedTuple):
    formula: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of the inputs and the codes, each as (column, run)
    inputs: int
    levels: tuple[int, ...]
    runs: int  # to fit


def cosines(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Example 5.1 of Zhou 2011: three waves of nearly one frequency, the second upside down."""
    sign, frequency = _at(z[0], 1, -1, 1), _at(z[0], 6.8, 7, 7.2)
    return sign * np.cos(frequency * np.pi * x[0] / 2)


def borehole(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Water's flow between two aquifers, with the ranges and levels of Zhou 2011."""
    radius, length = _between(x[0], 0.05, 0.15), _between(x[3], 1120, 1680)
    upper, lower = _between(x[1], 63_070, 115_600), _between(x[2], 63.1, 116)  # the aquifers' transmissivities
    reach, head = _at(z[0], 10_000, 20_000, 30_000), _at(z[1], 200, 300, 400)
    conductivity = _at(z[2], 10_000, 11_000, 12_000)
    resistance = np.log(reach / radius) * (1 / upper + 1 / lower) + 2 * length / (radius**2 * conductivity)
    return 2 * np.pi * head / resistance


def deng(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Example 1 of Deng 2017. Its five factors pair with the first five inputs in reverse, and x5 is idle."""
    total, product = np.zeros(x.shape[1]), np.ones(x.shape[1])
    for k in range(5):
        position, setting = _between(x[k], -100, 100), _at(z[4 - k], -50, 0, 50)
        total += position * setting / 4000
        product *= np.cos(position / np.sqrt(k + 1)) * np.sin(setting / np.sqrt(k + 1))
    return total + product


def goldstein(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The logarithm of Goldstein and Price's function, whose second argument takes five values."""
    p, q = _between(x[0], -2, 2), _at(z[0], -2, -1, 0, 1, 2)
    s, d = p + q, 2 * p - 3 * q  # each of its two brackets is a polynomial in one of these
    return np.log1p((s + 1) ** 2 * (3 * s**2 - 14 * s + 19)) + np.log(30 + d**2 * (3 * d**2 - 16 * d + 18))


def piston(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The seconds that a piston takes for one cycle. The factors are the spring's stiffness and the air's pressure."""
    mass, area, start = _between(x[0], 30, 60), _between(x[1], 0.005, 0.02), _between(x[2], 0.002, 0.01)
    warming = _between(x[3], 290, 296) / _between(x[4], 340, 360)
    stiffness, pressure = _at(z[0], 3000, 1000, 5000, 2000, 4000), _at(z[1], 100_000, 90_000, 110_000)
    energy = pressure * start * warming
    load = pressure * area + 19.62 * mass - stiffness * start / area
    stroke = (np.sqrt(load**2 + 4 * stiffness * energy) - load) / (2 * stiffness)
    return 2 * np.pi * np.sqrt(mass / (stiffness + energy / stroke**2))


def valve(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """An invented flow, which has a kink where it meets its valve's capacity."""
    gain, capacity = _at(z[0], 1, 1.4, 0.8, 1.1), _at(z[0], 0.9, 1.5, 0.7, 0.6)
    free = gain * np.sqrt(x[0] + 0.1) * (x[1] + 0.5)
    return (1 - x[2] ** 2 / 5) * free.clip(max=capacity)


def _between(unit: np.ndarray, low: float, high: float) -> np.ndarray:
    return low + (high - low) * unit


def _at(codes: np.ndarray, *values: float) -> np.ndarray:
    return np.array(values)[codes]


FUNCTIONS = {
    "cosines": Function(cosines, inputs=1, levels=(3,), runs=24),
    "borehole": Function(borehole, inputs=4, levels=(3, 3, 3), runs=81),
    "deng": Function(deng, inputs=6, levels=(3, 3, 3, 3, 3), runs=81),
    "goldstein": Function(goldstein, inputs=1, levels=(5,), runs=40),
    "piston": Function(piston, inputs=5, levels=(5, 3), runs=90),
    "valve": Function(valve, inputs=3, levels=(4,), runs=60),
}
