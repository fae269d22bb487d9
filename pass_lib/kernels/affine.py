"""Affine arithmetic: enclose every value that a score takes over a block of candidates.

Across a block, let t run from -1 to 1. ``Affine(mid, slope, radius)`` stands for a function of t
that stays within ``radius`` of ``mid + slope * t``. Each operation below returns an enclosure of
its result, so a score evaluated on enclosures bounds itself. Terms of first order in t cancel
exactly, which makes the bound's slack quadratic in the block's width.
"""

import operator
from typing import Any, NamedTuple

from numba import types

from .compiling import hot, implements
from .lanes import at_least, fabs, spread, sqrt


class Affine(NamedTuple):
    mid: Any
    slope: Any
    radius: Any


def _is_affine(numba_type: Any) -> bool:
    return getattr(numba_type, "instance_class", None) is Affine


@hot
def upper(x: Affine) -> Any:
    """No value in the block is above this."""
    return x.mid + fabs(x.slope) + x.radius


@implements(operator.add)
@implements(operator.iadd)
def _add(a: Any, b: Any) -> Any:
    if _is_affine(a) and _is_affine(b):
        return lambda a, b: Affine(a.mid + b.mid, a.slope + b.slope, a.radius + b.radius)
    if isinstance(a, types.Number) and _is_affine(b):
        return lambda a, b: Affine(a + b.mid, b.slope, b.radius)


@implements(operator.sub)
def _subtract(a: Any, b: Any) -> Any:
    if _is_affine(a) and _is_affine(b):
        return lambda a, b: Affine(a.mid - b.mid, a.slope - b.slope, a.radius + b.radius)
    if isinstance(a, types.Number) and _is_affine(b):
        return lambda a, b: Affine(a - b.mid, -1.0 * b.slope, b.radius)


@implements(operator.mul)
def _multiply(a: Any, b: Any) -> Any:
    def both(a: Any, b: Any) -> Any:
        bend = 0.5 * a.slope * b.slope  # t² lies within 1/2 of 1/2
        size_a, size_b = fabs(a.mid) + fabs(a.slope), fabs(b.mid) + fabs(b.slope)
        radius = fabs(bend) + size_a * b.radius + (size_b + b.radius) * a.radius
        return Affine(a.mid * b.mid + bend, a.mid * b.slope + a.slope * b.mid, radius)

    if _is_affine(a) and _is_affine(b):
        return both
    if isinstance(a, types.Number) and _is_affine(b):
        return lambda a, b: Affine(a * b.mid, a * b.slope, abs(a) * b.radius)


@implements(operator.truediv)
def _divide(a: Any, b: Any) -> Any:
    """Division by a positive quantity. An enclosure that reaches zero gives an infinite radius."""

    def number_by_affine(a: Any, b: Any) -> Any:
        # 1/(m + d) = 1/m - d/m² + d²/(m²(m + d)), and the last term is positive.
        inverse = 1.0 / b.mid
        reach = fabs(b.slope) + b.radius
        scale = inverse * inverse
        bend = 0.5 * reach * reach * scale / at_least(b.mid - reach, 0.0)
        return a * Affine(inverse + bend, -1.0 * scale * b.slope, scale * b.radius + bend)

    if isinstance(a, types.Number) and _is_affine(b):
        return number_by_affine
    if _is_affine(a) and _is_affine(b):
        return lambda a, b: a * (1.0 / b)


def energy(z: Any) -> Any:
    """|z|² of a (real, imaginary) pair whose errors together lie within one radius."""


@implements(energy)
def _energy(z: Any) -> Any:
    def enclosure(z: Any) -> Any:
        re, im = z
        mid = re.mid * re.mid + im.mid * im.mid
        slope = 2.0 * (re.mid * re.slope + im.mid * im.slope)
        sweep = re.slope * re.slope + im.slope * im.slope
        bend = 0.5 * (sweep + re.radius * re.radius)
        largest = sqrt(mid + fabs(slope) + sweep)
        return Affine(mid + bend, slope, bend + 2.0 * largest * re.radius)

    return enclosure if _is_affine(z[0]) else lambda z: z[0] * z[0] + z[1] * z[1]


def without(total: Any, term: Any) -> Any:
    """A sum less one of its own terms, whose error therefore leaves with it."""


@implements(without)
def _without(total: Any, term: Any) -> Any:
    if _is_affine(total):
        return lambda total, term: Affine(
            total.mid - term.mid, total.slope - term.slope, fabs(total.radius - term.radius)
        )
    return lambda total, term: total - term


def root(x: Any) -> Any:
    """The square root of lanes, or of an enclosure of a positive quantity."""


@implements(root)
def _root(x: Any) -> Any:
    def enclosure(x: Any) -> Any:
        # For u >= -1, √(1 + u) lies at most u²/2 below 1 + u/2.
        mid = sqrt(x.mid)
        reach = (fabs(x.slope) + x.radius) / x.mid
        bend = 0.25 * mid * reach * reach
        return Affine(mid - bend, 0.5 * x.slope / mid, 0.5 * x.radius / mid + bend)

    return enclosure if _is_affine(x) else lambda x: sqrt(x)


def like(x: Any, value: float) -> Any:
    """A constant as the same kind of number as ``x``."""


@implements(like)
def _like(x: Any, value: Any) -> Any:
    if _is_affine(x):
        return lambda x, value: Affine(spread(value), spread(0.0), spread(0.0))
    return lambda x, value: spread(value)
