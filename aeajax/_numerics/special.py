"""Elementary functions that keep their relative accuracy near ties and that vectorise.

XLA on CPU calls the scalar C library for a float64 logarithm, which stops the loop around it
from being vectorised. So on a CPU these are plain arithmetic, and take positive finite arguments only.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aeajax._numerics.platforms import on_cpu

_EXTENSIONS: Any = np.show_config(mode="dicts").get("SIMD Extensions", {})
HAS_AVX512 = any(
    name.startswith(("AVX512", "X86_V4")) for key in ("baseline", "found") for name in _EXTENSIONS.get(key, ())
)


# log 2, in a part whose multiples are exact and the rest
_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
# Padé's exp(r) = P(r) / P(-r), of degree 6
_PADE = [math.comb(6, k) / math.perm(12, k) for k in range(7)]


def polynomial(x: Array, coefficients: Sequence[float]) -> Array:
    """The polynomial with these coefficients, constant first; float32 needs only 60% of them."""
    if x.dtype != jnp.float64:
        coefficients = coefficients[: math.ceil(0.6 * len(coefficients))]
    terms: list[Any] = list(coefficients)
    while len(terms) > 1:  # Estrin's scheme, whose chain of dependent steps is short
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _log_series(change: Array) -> tuple[Array, Array]:
    """Split log(1 + change) as 2s + tail, from 1 + change = (1 + s)/(1 - s), for |s| < 0.172."""
    s = change / (2 + change)
    return s, s**3 * polynomial(s * s, [2 / k for k in range(3, 23, 2)])


def _log_terms(change: Array, ratio: Array) -> tuple[Array, Array, Array]:
    """Split log(ratio) as e log 2 + 2s + tail."""
    integer = np.dtype(f"int{8 * ratio.dtype.itemsize}")
    mantissa_bits = jnp.finfo(ratio.dtype).nmant
    bits = lax.bitcast_convert_type(ratio, integer)
    exponent = (bits - np.array(0.5**0.5, ratio.dtype).view(integer)) >> mantissa_bits
    mantissa = lax.bitcast_convert_type(bits - (exponent << mantissa_bits), ratio.dtype)
    return exponent.astype(ratio.dtype), *_log_series(jnp.where(exponent == 0, change, mantissa - 1))


def _native_log_ratio(change: Array, ratio: Array) -> Array:
    return jnp.where(jnp.abs(change) < 0.5, jnp.log1p(change), jnp.log(ratio))


def _native_log_excess(change: Array, ratio: Array) -> Array:
    s, tail = _log_series(change)
    return jnp.where(jnp.abs(change) < 0.29, change * s - tail, change - _native_log_ratio(change, ratio))


def _log_tangent(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Array:
    change, ratio = primals
    return jnp.where(jnp.abs(change) < 0.5, *tangents) / ratio


@jax.custom_jvp
@on_cpu(elsewhere=_native_log_ratio)
def log_ratio(change: Array, ratio: Array) -> Array:
    """log(ratio), given also change = ratio - 1, which is the accurate one of the two near 1."""
    exponent, s, tail = _log_terms(change, ratio)
    return exponent * math.log(2) + (2 * s + tail)


@jax.custom_jvp
@on_cpu(elsewhere=_native_log_excess)
def log_excess(change: Array, ratio: Array) -> Array:
    """change - log(ratio), about change^2/2 for a small change = ratio - 1."""
    exponent, s, tail = _log_terms(change, ratio)
    return jnp.where(exponent == 0, change * s, change - exponent * math.log(2) - 2 * s) - tail


log_ratio.defjvp(lambda x, dx: (log_ratio(*x), _log_tangent(x, dx)))
log_excess.defjvp(lambda x, dx: (log_excess(*x), x[0] * _log_tangent(x, dx)))


def log(x: Array) -> Array:
    """The natural logarithm."""
    return log_ratio(x - 1, x)


@jax.custom_jvp
@on_cpu(elsewhere=jnp.exp)
def exp(x: Array) -> Array:
    """exp(x) for x up to 0, as 2^k exp(r) with |r| <= log(2)/2. It is 0 below -700."""
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    k = jnp.round(x * (1 / math.log(2)))
    r = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    even, odd = polynomial(r * r, _PADE[::2]), r * polynomial(r * r, _PADE[1::2])
    power = lax.bitcast_convert_type(lax.bitcast_convert_type(k + (2.0**52 + 1023), np.int64) << 52, x.dtype)
    return jnp.where(x < -700, 0, power * (even + odd) / (even - odd))


exp.defjvps(lambda tangent, value, _: tangent * value)


@on_cpu(elsewhere=lax.rsqrt)
def rsqrt(x: Array) -> Array:
    """1/sqrt(x). Without AVX-512, XLA's own is scalar in float64, and takes six times as long as this."""
    return lax.rsqrt(x) if HAS_AVX512 or x.dtype != jnp.float64 else jnp.sqrt(1 / x)


def exp_excess(y: Array) -> Array:
    """exp(y) - 1 - y."""
    small = jnp.abs(y) < 0.25
    near = jnp.where(small, y, 0)
    series = near * near * polynomial(near, [1 / math.factorial(k) for k in range(2, 14)])
    return jnp.where(small, series, jnp.exp(y) - 1 - y)


def expm1(y: Array) -> Array:
    """exp(y) - 1."""
    return jnp.where(y > -1, y + exp_excess(y), jnp.exp(y) - 1)


def gamma_peak(a: Array) -> Array:
    """a log a - a - log Gamma(a): the log density of log Gamma(a) at its mode.

    Stirling's series, after the recurrence has lifted an argument below 8.
    """
    small = a < 8
    z = jnp.where(small, a + 8, a)
    inverse = 1 / z
    stirling = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]
    rising = math.prod((a + k) * inverse for k in range(8))
    lifted = 0.5 * log(z / (2 * math.pi) * jnp.where(small, rising * rising, 1))
    correction = jnp.where(small, a * log(a * inverse) + 8, 0)
    return lifted + correction - inverse * polynomial(inverse * inverse, stirling)


@jax.custom_jvp
def proportions(a: Array, b: Array) -> tuple[Array, Array]:
    """a/(a + b) and b/(a + b), with a derivative that does not cancel when one dwarfs the other."""
    inverse = 1 / (a + b)
    return a * inverse, b * inverse


@jax.custom_jvp
def fraction(a: Array, b: Array) -> Array:
    """The first of the `proportions`, and exactly a half if a is b."""
    return a / (a + b)


def _fraction_tangent(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Array:
    (first, second), (da, db) = proportions(*primals), tangents
    return (second * da - first * db) / (primals[0] + primals[1])


proportions.defjvp(lambda x, dx: (proportions(*x), (change := _fraction_tangent(x, dx), -change)))
fraction.defjvp(lambda x, dx: (fraction(*x), _fraction_tangent(x, dx)))
