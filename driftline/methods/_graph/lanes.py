"""A numba type for sixteen floating-point numbers that move through the processor together.

LLVM's own vectoriser needs long rows, and may order a sum differently from one machine to the next.
Explicit lanes are as quick on a row of 16 as on one of 3,000, and always add in one order. LLVM maps
them to whatever vector registers the machine has.

`load(matrix, row, column)` reads `matrix[row, column : column + LANES]`, with no bounds check.
Arithmetic mixes lanes with scalars. A `uint16` matrix holds the upper halves of single-precision floats.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
_LOG_2 = 0.6931471805599453
_INT = ir.IntType(32)
_INTS = ir.VectorType(_INT, LANES)
_HALVES = ir.VectorType(ir.IntType(16), LANES)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"{element}x{LANES}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _DOUBLES if kind.element == types.float64 else _FLOATS)


_SINGLE = _Lanes(types.float32)


def _common(*kinds: Any) -> _Lanes:
    return next((kind for kind in kinds if isinstance(kind, _Lanes)), _SINGLE)


def _all(value: float, vector: ir.VectorType = _FLOATS) -> ir.Constant:
    return ir.Constant(vector, [value] * LANES)


def _spread(context: Any, builder: Any, value: Any, kind: Any, target: _Lanes) -> Any:
    if kind == target:
        return value
    scalar = context.cast(builder, value, kind, target.element)
    first = builder.insert_element(_all(0, context.get_value_type(target)), scalar, _INT(0))
    return builder.shuffle_vector(first, first, _all(0, _INTS))


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = _common(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind, target) for value, kind in pairs))

    return generate


def _operation(emit: Callable[..., Any], result: Any = None) -> Any:
    """An intrinsic from `emit(builder, *lanes)`, whose scalar arguments are spread over all lanes."""

    def typed(*kinds: Any) -> Any:
        return (result or _common(*kinds))(*kinds), _generator(emit)

    by_arity = (
        lambda typing, a: typed(a),
        lambda typing, a, b: typed(a, b),
        lambda typing, a, b, c: typed(a, b, c),
    )
    return intrinsic(by_arity[emit.__code__.co_argcount - 2])


def _call(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, [value])


def _positive(builder: Any, value: Any) -> Any:
    return builder.fcmp_ordered(">", value, _all(0, value.type))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _total(builder: Any, value: Any) -> Any:
    width = LANES
    while width > 1:
        width //= 2
        turn = ir.Constant(_INTS, [(lane + width) % LANES for lane in range(LANES)])
        value = builder.fadd(value, builder.shuffle_vector(value, value, turn))
    return builder.extract_element(value, _INT(0))


def _between(builder: Any, a: Any, b: Any) -> Any:
    """The geometric mean of positive numbers to within 7%, as the mean of their bits. Roots are slow."""
    bits = builder.add(builder.bitcast(a, _INTS), builder.bitcast(b, _INTS))
    return builder.bitcast(builder.lshr(bits, _all(1, _INTS)), _FLOATS)


def _upper_half(builder: Any, value: Any) -> Any:
    """The value as a `uint16` matrix would hold it."""
    return builder.bitcast(builder.and_(builder.bitcast(value, _INTS), _all(-1 << 16, _INTS)), _FLOATS)


def _any_positive(builder: Any, value: Any) -> Any:
    bits = builder.bitcast(_positive(builder, value), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    value = _all(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = builder.fadd(
            builder.fmul(value, x, flags=["contract"]), _all(coefficient), flags=["contract"]
        )
    return value


def _log(builder: Any, x: Any) -> Any:
    """For a positive normal x = m 2^e with m near 1: e log 2 + 2 artanh((m - 1) / (m + 1))."""
    bits = builder.bitcast(x, _INTS)
    mantissa_bits = _all(23, _INTS)
    root_half = _all(0x3F3504F3, _INTS)  # The bits of the square root of 1/2.
    exponent = builder.ashr(builder.sub(bits, root_half), mantissa_bits)
    m = builder.bitcast(builder.sub(bits, builder.shl(exponent, mantissa_bits)), _FLOATS)
    s = builder.fdiv(builder.fsub(m, _all(1)), builder.fadd(m, _all(1)))
    series = builder.fmul(s, _polynomial(builder, builder.fmul(s, s), [2, 2 / 3, 2 / 5, 2 / 7]))
    return builder.fadd(series, builder.fmul(builder.sitofp(exponent, _FLOATS), _all(_LOG_2)))


def _exp(builder: Any, x: Any) -> Any:
    """2^e exp(x - e log 2) by its series, with x held within [-69, 69] so that the result stays normal."""
    x = _smaller(builder, _larger(builder, x, _all(-69)), _all(69))
    whole = _call(builder, "rint", builder.fmul(x, _all(1 / _LOG_2)))
    rest = builder.fsub(x, builder.fmul(whole, _all(_LOG_2)))
    series = _polynomial(builder, rest, [1, 1, 1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720])
    shift = builder.shl(builder.fptosi(whole, _INTS), _all(23, _INTS))
    return builder.bitcast(builder.add(builder.bitcast(series, _INTS), shift), _FLOATS)


larger = _operation(_larger)
smaller = _operation(_smaller)
if_positive = _operation(lambda builder, test, a, b: builder.select(_positive(builder, test), a, b))
any_positive = _operation(_any_positive, types.boolean)
# These are for single precision only.
spread = _operation(lambda builder, a: a)
magnitude = _operation(lambda builder, a: _call(builder, "fabs", a))
sqrt = _operation(lambda builder, a: _call(builder, "sqrt", a))
between = _operation(_between)
upper_half = _operation(_upper_half)
log = _operation(_log)
exp = _operation(_exp)
total = _operation(_total, types.float32)


def _register(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def infer(context: Any) -> Any:
        return lambda a, b: _common(a, b) if isinstance(a, _Lanes) or isinstance(b, _Lanes) else None

    generate = _generator(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(operation, *kinds)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _register(getattr(operator, _name), _instruction)
    _register(getattr(operator, f"i{_name}"), _instruction)

_STORED_AS = {types.uint16: _HALVES, types.float32: _FLOATS, types.float64: _DOUBLES}


def _held_by(matrix: Any) -> _Lanes:
    if matrix.ndim != 2 or matrix.layout != "C" or matrix.dtype not in _STORED_AS:
        raise TypeError(f"lanes need a C-ordered matrix of floats, not {matrix}")
    return _SINGLE if matrix.dtype == types.uint16 else _Lanes(matrix.dtype)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    matrix = context.make_array(kind)(context, builder, values[0])
    row, column = (context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2))
    offset = builder.add(builder.mul(row, builder.extract_value(matrix.shape, 1)), column)
    return builder.bitcast(builder.gep(matrix.data, [offset]), _STORED_AS[kind.dtype].as_pointer())


@intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = builder.load(_address(context, builder, signature, values), align=2)
        if matrix.dtype == types.uint16:
            return builder.bitcast(builder.shl(builder.zext(value, _INTS), _all(16, _INTS)), _FLOATS)
        return value

    return _held_by(matrix)(matrix, row, column), generate


@intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = _spread(context, builder, values[3], value, _held_by(matrix))
        if matrix.dtype == types.uint16:
            lanes = builder.trunc(builder.lshr(builder.bitcast(lanes, _INTS), _all(16, _INTS)), _HALVES)
        builder.store(lanes, _address(context, builder, signature, values), align=2)

    return types.none(matrix, row, column, value), generate


@intrinsic
def add(typing: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """Add lanes to a matrix of their own precision."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        builder.store(
            builder.fadd(builder.load(address, align=2), values[3], flags=["contract"]), address, align=2
        )

    return types.none(matrix, row, column, value), generate


@intrinsic
def prefetch(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Start fetching an entry into the second-level cache. Any address is safe."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(2), _INT(1)])

    return types.none(matrix, row, column), generate
