"""Polynomials with non-negative wide coefficients, lowest power first, cut off above a degree."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, reduce

import numpy as np

from queuecast_solver.algorithms import wide
from queuecast_solver.algorithms.compiled import kernel
from queuecast_solver.algorithms.wide import dot
from queuecast_solver.arrays import Floats
from queuecast_solver.budget import NANOSECOND, slices

TERM = 0.6 * NANOSECOND
COEFFICIENT = 25 * NANOSECOND
ONE = np.array([[1.0], [0.0]])


@kernel
def _multiply(a: Floats, backwards: Floats, out: Floats, start: int, stop: int) -> None:
    last = backwards.shape[1] - 1
    for n in range(start, stop):
        low, high = max(0, n - last), min(n + 1, a.shape[1])
        first, end = last - n + low, last - n + high
        out[0, n], out[1, n] = dot(a[0, low:high], a[1, low:high], backwards[0, first:end], backwards[1, first:end])


def multiply(a: Floats, b: Floats, degree: int) -> Floats:
    if a is ONE or b is ONE:
        return b if a is ONE else a
    out = np.empty((2, min(a.shape[1] + b.shape[1] - 1, degree + 1)))
    backwards = b[:, ::-1].copy()
    for start, stop in slices(0, out.shape[1], COEFFICIENT + TERM * min(a.shape[1], b.shape[1])):
        _multiply(a, backwards, out, start, stop)
    return out


def power(base: Floats, exponent: int, degree: int) -> Floats:
    result = ONE
    for bit in f"{exponent:b}":
        result = multiply(result, result, degree)
        if bit == "1":
            result = multiply(result, base, degree)
    return result


def all_but_one(factors: Sequence[Floats], common: Floats, degree: int) -> Iterator[Floats]:
    """For each factor in turn, `common` times all the others: 3 M products in place of M²."""

    @cache
    def part(low: int, high: int) -> Floats:
        middle = (low + high) // 2
        return factors[low] if middle == low else multiply(part(low, middle), part(middle, high), degree)

    def descend(outside: Floats, low: int, high: int) -> Iterator[Floats]:
        if (middle := (low + high) // 2) == low:
            yield outside
        else:
            yield from descend(multiply(outside, part(middle, high), degree), low, middle)
            yield from descend(multiply(outside, part(low, middle), degree), middle, high)

    yield from descend(common, 0, len(factors))
    part.cache_clear()  # The closure is a cycle, which would hold the products until a collection.


def product(factors: Iterable[Floats], degree: int) -> Floats:
    return reduce(lambda a, b: multiply(a, b, degree), factors, ONE)


def derivative(polynomial: Floats, factor: float = 1.0) -> Floats:
    return wide.scaled(polynomial[:, 1:], factor * np.arange(1.0, polynomial.shape[1]))
