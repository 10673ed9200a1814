"""A SIMD vector type for numba: eight float32 numbers, called lanes, that are computed together.

A row of a patch or of a search window is shorter than the loops that numba vectorises by itself,
so the kernels use these vectors explicitly. They support `+`, `+=`, `-` and `*`, each of which is
one instruction where the processor has it.

Arrays must be contiguous float32. A position is an index into the flattened array, and nothing
checks that it is within bounds.

Each function here is a numba intrinsic, which only compiled code can call. Callers leave out its
first argument. It returns its signature, and a function that generates its LLVM instructions.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

# This is the number of lanes in a vector.
WIDTH = 8
_LLVM_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_LLVM_INDEX = ir.IntType(32)
# A vector may start at any element of an array, so it is only aligned as a float32 is, in bytes.
_ALIGNMENT = 4


class _LanesType(types.Type):
    """The type that numba gives to a vector."""


_LANES = _LanesType("fusion_lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """The data model that tells numba to hold a vector as LLVM's own vector type."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _LLVM_VECTOR)


def _vector_pointer(context: Any, builder: Any, array_type: Any, array: Any, position: Any) -> Any:
    """Generate a pointer to the vector that starts at a position in an array."""
    first_element = context.make_array(array_type)(context, builder, array).data
    element = builder.gep(first_element, [position])
    return builder.bitcast(element, _LLVM_VECTOR.as_pointer())


def _shuffle(builder: Any, vector: Any, source_lanes: list[int]) -> Any:
    """Generate the vector whose lane `i` is `vector[source_lanes[i]]`."""
    indices = ir.Constant(ir.VectorType(_LLVM_INDEX, WIDTH), source_lanes)
    return builder.shuffle_vector(vector, vector, indices)


@intrinsic
def load(_typing_context: Any, array: Any, position: Any) -> Any:
    """Return `array.flat[position : position + WIDTH]` as a vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _vector_pointer(context, builder, signature.args[0], *arguments)
        return builder.load(pointer, align=_ALIGNMENT)

    return _LANES(array, types.intp), generate


@intrinsic
def store(_typing_context: Any, array: Any, position: Any, vector: Any) -> Any:
    """Write a vector to `array.flat[position : position + WIDTH]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        destination, start, values = arguments
        pointer = _vector_pointer(context, builder, signature.args[0], destination, start)
        builder.store(values, pointer, align=_ALIGNMENT)

    return types.void(array, types.intp, _LANES), generate


@intrinsic
def broadcast(_typing_context: Any, number: Any) -> Any:
    """Return a vector that has the same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zeros = ir.Constant(_LLVM_VECTOR, None)
        in_first_lane = builder.insert_element(zeros, arguments[0], _LLVM_INDEX(0))
        return _shuffle(builder, in_first_lane, [0] * WIDTH)

    return _LANES(types.float32), generate


@intrinsic
def where_greater(_typing_context: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Return `np.where(left > right, then, otherwise)`. A comparison with NaN is false."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left_values, right_values, if_true, if_false = arguments
        is_greater = builder.fcmp_ordered(">", left_values, right_values)
        return builder.select(is_greater, if_true, if_false)

    return _LANES(_LANES, _LANES, _LANES, _LANES), generate


@intrinsic
def sum_lanes(_typing_context: Any, vector: Any) -> Any:
    """Return the sum of a vector's lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        # Each lane adds its partner four lanes away, then two, then one. All then hold the total.
        for distance in (4, 2, 1):
            partners = [lane ^ distance for lane in range(WIDTH)]
            sums = builder.fadd(sums, _shuffle(builder, sums, partners))
        return builder.extract_element(sums, _LLVM_INDEX(0))

    return types.float32(_LANES), generate


def _define_operator(operation: Any, instruction: str) -> None:
    """Make a Python operator work on two vectors, by the LLVM instruction of this name."""

    @intrinsic
    def apply(_typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            # The flag lets a multiplication and an addition fuse into one instruction.
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _LANES(_LANES, _LANES), generate

    # This has no annotations, because numba requires its signature to equal the lambda's.
    @overload(operation)
    def implementation_for(left, right):  # type: ignore[no-untyped-def]
        if left == right == _LANES:
            return lambda left, right: apply(left, right)
        return None


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
