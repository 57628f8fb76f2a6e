"""Four doubles as one value, for kernels whose inner loops are a few vectors long.

The compiler's own vectorizer spends longer on entering and leaving such a loop than on its body. These functions exist
only inside kernels, and do not check their indices.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from queuecast_solver.arrays import Floats

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)

_LanesType = type("_LanesType", (types.Type,), {})
_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def padded(values: Floats) -> Floats:
    """With zeros after the last axis, up to whole vectors."""
    out = np.zeros((*values.shape[:-1], width_of(values.shape[-1])))
    out[..., : values.shape[-1]] = values
    return out


def width_of(count: int) -> int:
    return -(-count // LANES) * LANES


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _load(_: Any, array: Any, offset: Any) -> Any:
    """load(array, offset): from a position in the flattened array."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return _LANES(array, types.int64), build


def _store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=8)

    return types.void(array, types.int64, _LANES), build


def _spread(_: Any, number: Any) -> Any:
    """spread(number): in every lane."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), values[0], _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))

    return _LANES(types.float64), build


def _across(_: Any, lanes: Any) -> Any:
    """across(lanes): their sum."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _VECTOR])
        reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{LANES}f64")
        return builder.call(reduce, [ir.DoubleType()(-0.0), values[0]], fastmath=["reassoc"])

    return types.float64(_LANES), build


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _LANES(a, b), lambda _, builder, __, values: getattr(builder, instruction)(*values, flags=["contract"])

    applied = intrinsic(apply)
    overload(operation, inline="always")(lambda a, b: (lambda a, b: applied(a, b)) if a == b == _LANES else None)


load, store, spread, across = map(intrinsic, (_load, _store, _spread, _across))
_define(operator.add, "fadd")
_define(operator.mul, "fmul")
