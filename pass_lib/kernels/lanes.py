"""A Numba type that holds eight float64 values and computes on them with SIMD instructions.

Numba vectorises a loop over candidates only when the loop over users inside it unrolls, which
costs a compilation for each K. With explicit lanes the loop over users is an ordinary loop, and
one compilation serves every K. LLVM maps the lanes to whatever registers the processor has.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from .compiling import implements

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_intrinsic: Any = intrinsic  # its type hints keep the typing context that callers never pass
_INT = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


lanes = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _widen(context: Any, builder: Any, numba_type: Any, value: Any) -> Any:
    if numba_type == lanes:
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, WIDTH)(None))


def _emitting(emit: Any) -> Any:
    """Code generator that calls ``emit(builder, *arguments)`` with scalars spread over lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(signature.args, arguments, strict=True)
        return emit(builder, *(_widen(context, builder, *pair) for pair in pairs))

    return generate


def _unary(emit: Any) -> Any:
    return intrinsic(lambda typing, x: (lanes(x), _emitting(emit)))


def _binary(emit: Any, result: Any = lanes) -> Any:
    return intrinsic(lambda typing, a, b: (result(a, b), _emitting(emit)))


def _llvm(name: str) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        shape = ir.FunctionType(_VECTOR, [_VECTOR])
        full_name = f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, full_name), [x])

    return _unary(emit)


def _any(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(WIDTH)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


spread = _unary(lambda builder, x: x)
ramp = _unary(lambda builder, x: builder.fadd(x, _VECTOR([float(i) for i in range(WIDTH)])))
sqrt, fabs, rint = _llvm("sqrt"), _llvm("fabs"), _llvm("rint")
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
at_least = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a))
# True also where a lane is NaN, so that an undecided candidate is looked at, not skipped.
may_exceed = _binary(
    lambda builder, a, b: _any(builder, builder.fcmp_unordered(">", a, b)), types.boolean
)


def _arithmetic(instruction: str, *operators: Any) -> None:
    # "contract" allows fused multiply-add and nothing else: no reordering, and NaN stays NaN.
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))

    def select(a: Any, b: Any) -> Any:
        if lanes in (a, b) and all(t == lanes or isinstance(t, types.Number) for t in (a, b)):
            return lambda a, b: apply(a, b)

    for function in operators:
        implements(function)(select)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub)
_arithmetic("fmul", operator.mul)
_arithmetic("fdiv", operator.truediv)


@_intrinsic
def lane(typing: Any, x: Any, index: Any) -> Any:
    """One of the eight values."""
    return types.float64(lanes, types.intp), lambda c, builder, s, a: builder.extract_element(*a)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


@_intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Row ``row`` of a contiguous float64 array, taken as rows of eight."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return lanes(array, types.intp), generate


@_intrinsic
def store(typing: Any, array: Any, row: Any, x: Any) -> Any:
    """The reverse of :func:`load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, lanes), generate
