"""Short float32 vectors for kernels.

Numba vectorises plain loops only when it can rule out aliasing, which fails on stencils and on
scattered adds. These few operations compile to LLVM's target-neutral vector types, so the same
source becomes AVX on x86 and NEON on ARM. Loads and stores honour NUMBA_BOUNDSCHECK.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import models, overload, register_model

LANES = 16
intrinsic: Callable[[Any], Any] = _intrinsic  # Its result is not called as its typing function is.
_FLAGS = ("contract",)
_INT = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.llvm = ir.VectorType(ir.FloatType(), lanes)
        super().__init__(name=f"float32x{lanes}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _is_flat_float32(array: Any) -> bool:
    return array.dtype == types.float32 and array.ndim == 1 and array.layout == "C"


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: Vector) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    if config.BOUNDSCHECK:  # type: ignore[attr-defined]
        for end in (index, builder.add(index, index.type(vector.lanes - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.bitcast(builder.gep(array.data, [index]), vector.llvm.as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(picks)), picks))


def _widen(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(vector.llvm, ir.Undefined), scalar, _INT(0))
    return _shuffle(builder, first, first, [0] * vector.lanes)


def _loader(lanes: int) -> Any:
    vector = Vector(lanes)

    def typer(_: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, signature, args, vector), align=4)

        return (vector(array, index), generate) if _is_flat_float32(array) else None

    return intrinsic(typer)


load = _loader(LANES)
"""load(array, i): array[i : i + LANES]."""
load8 = _loader(8)
load4 = _loader(4)
load2 = _loader(2)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, value), align=4)

    return (types.void(array, index, value), generate) if _is_flat_float32(array) else None


@intrinsic
def store_cells(_: Any, array: Any, index: Any, row: Any, column: Any, pitch: Any) -> Any:
    """Store int(row)·pitch + int(column) in a flat uint32 array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        ints = ir.VectorType(_INT, row.lanes)
        step = builder.fptosi(_widen(context, builder, args[4], pitch, row), ints)
        cells = builder.add(builder.mul(builder.fptosi(args[2], ints), step), builder.fptosi(args[3], ints))
        builder.store(
            builder.bitcast(cells, row.llvm), _address(context, builder, signature, args, row), align=4
        )

    return (types.void(array, index, row, column, pitch), generate) if array == types.uint32[::1] else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of a flat array's element. It reads nothing, so any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.gep(data, [context.cast(builder, args[1], index, types.intp)])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), _INT(0), _INT(2), _INT(1)])

    return types.void(array, index), generate


@intrinsic
def move(_: Any, target: Any, source: Any) -> Any:
    """Copy as much of one flat array as fits into another, which may overlap it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        to, of = (context.make_array(target)(context, builder, arg) for arg in args)
        count = builder.select(builder.icmp_signed("<", to.nitems, of.nitems), to.nitems, of.nitems)
        cgutils.raw_memmove(builder, to.data, of.data, count, to.itemsize)

    flat = target == source and target.ndim == 1 and target.layout == "C"
    return (types.void(target, source), generate) if flat else None


@intrinsic
def fill(_: Any, value: Any) -> Any:
    """LANES copies of a number."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _widen(context, builder, args[0], signature.args[0], signature.return_type)

    return Vector(LANES)(value), generate


def _picker(first: int) -> Any:
    def typer(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _shuffle(builder, args[0], args[1], list(range(first, 2 * a.lanes, 2)))

        return a(a, b), generate

    return intrinsic(typer)


evens = _picker(0)
"""evens(a, b): lanes 0, 2, 4… of a followed by b."""
odds = _picker(1)


def _lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def typer(_: Any, a: Any, b: Any) -> Any:
        vector = a if isinstance(a, Vector) else b

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pair = [_widen(context, builder, args[i], signature.args[i], vector) for i in (0, 1)]
            return emit(builder, *pair)

        return vector(a, b), generate

    return intrinsic(typer)


at_least = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
"""at_least(a, floor); a NaN becomes the floor."""
at_most = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def _define(operation: Any, instruction: str) -> None:
    apply = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FLAGS))

    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's.
        if isinstance(a, Vector) or isinstance(b, Vector):
            return lambda a, b: apply(a, b)
        return None

    overload(operation)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
