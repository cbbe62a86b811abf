"""What `x`, `gradient`, `inputs` and `rng` are inside compiled code.

Each is a bare address, with its names and shapes in its numba type. So `x["order"]` is resolved while compiling, and
passing one costs neither an allocation nor a reference count.
"""

import operator
from collections.abc import Callable
from functools import wraps
from typing import Any

import numba
from numba.core import errors, types
from numba.core.boxing import box_unsupported, unbox_unsupported
from numba.extending import box, intrinsic, models, overload, overload_attribute, register_model, unbox

from twinstep.simulation.compiled.lanes import PARAMS, WORDS

ROW_BYTES = 8 * WORDS


class Handle(types.Type):  # type: ignore[misc]
    def __init__(self, spec: Any = ()) -> None:
        self.spec = spec
        types.Type.__init__(self, f"{type(self).__name__}{spec}")


class Variables(Handle):
    """`x` or `gradient`; the spec has each variable's name and size."""


class Inputs(Handle):
    """`inputs`; the spec has each input's name and Shape."""


class Input(Handle):
    """`inputs[name]`; the spec is its Shape."""


class Params(Handle):
    """`inputs[name].params`; the spec has each parameter's name and number of axes."""


class Bits(Handle):
    """A lane's bit generator."""


class Rng(Handle, types.NumPyRandomGeneratorType):  # type: ignore[misc]
    """`rng`, which inherits every Generator method that numba has."""


class _Address(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, handle: Handle) -> None:
        super().__init__(manager, handle, manager.lookup(types.intp).get_value_type())


for _handle in (Variables, Inputs, Input, Params, Bits, Rng):
    register_model(_handle)(_Address)

# A user's own @njit helper is built with a way in from Python, which must not treat this as numpy's Generator.
box(Rng)(box_unsupported)
unbox(Rng)(unbox_unsupported)

BITS, RNG = Bits(), Rng()


@intrinsic
def handle_at(_: Any, address: Any, kind: Any) -> Any:
    return kind.instance_type(types.intp, kind), lambda context, builder, signature, values: values[0]


@intrinsic
def address_of(_: Any, handle: Any) -> Any:
    return types.intp(handle), lambda context, builder, signature, values: values[0]


def _pointer_to(element: Any) -> Any:
    @intrinsic
    def pointer(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

        return types.CPointer(element)(address), generate

    return pointer


floats_at, words_at, unsigned_at = _pointer_to(types.float64), _pointer_to(types.int64), _pointer_to(types.uint64)


def unannotated(chooser: Callable[..., Any]) -> Callable[..., Any]:
    """numba wants an overload and its implementations to agree even in their annotations, so give them none."""

    @wraps(chooser)
    def choose(*argument_types: Any, **keyword_types: Any) -> Any:
        implementation = chooser(*argument_types, **keyword_types)
        if implementation is not None:
            implementation.__annotations__ = {}
        return implementation

    chooser.__annotations__ = {}
    return choose


def _find(handle: Handle, name: Any, what: str) -> tuple[int, Any]:
    """The position and description of a name in a handle's spec."""
    if not isinstance(name, types.StringLiteral):
        raise errors.RequireLiteralValue(f"the name of {what} must be written out as a string")
    for position, (known, description) in enumerate(handle.spec):
        if known == name.literal_value:
            return position, description
    raise errors.TypingError(f'"{name.literal_value}" is not {what}; there are: {", ".join(dict(handle.spec))}')


def _place(variables: Variables, name: Any) -> tuple[int, int | None]:
    position, size = _find(variables, name, "a decision variable")
    return sum(earlier or 1 for _, earlier in variables.spec[:position]), size


@overload(operator.getitem, prefer_literal=True)
@unannotated
def _get(handle: Any, name: Any) -> Any:
    if isinstance(handle, Variables):
        first, size = _place(handle, name)
        if size is None:
            return lambda handle, name: floats_at(handle)[first]
        return lambda handle, name: numba.carray(floats_at(address_of(handle) + 8 * first), size)
    if isinstance(handle, Inputs):
        position, shape = _find(handle, name, "an input")
        kind = Input(shape)
        return lambda handle, name: handle_at(address_of(handle) + ROW_BYTES * (position + 1), kind)
    if isinstance(handle, Params):
        position, axes = _find(handle, name, "a numeric parameter of this input")
        return _parameter_reader(3 * position, axes)
    return None


def _parameter_reader(word: int, axes: int) -> Any:
    def number(handle: Any, name: Any) -> Any:
        return floats_at(words_at(handle)[word])[0]

    def vector(handle: Any, name: Any) -> Any:
        words = words_at(handle)
        return _read_only(numba.carray(floats_at(words[word]), words[word + 1]))

    def matrix(handle: Any, name: Any) -> Any:
        words = words_at(handle)
        return _read_only(numba.carray(floats_at(words[word]), (words[word + 1], words[word + 2])))

    return (number, vector, matrix)[axes]


@intrinsic
def _read_only(_: Any, array: Any) -> Any:
    return array.copy(readonly=True)(array), lambda context, builder, signature, values: values[0]


@overload(operator.setitem, prefer_literal=True)
@unannotated
def _set(handle: Any, name: Any, value: Any) -> Any:
    if not isinstance(handle, Variables):
        return None
    first, size = _place(handle, name)

    def number(handle: Any, name: Any, value: Any) -> None:
        floats_at(handle)[first] = value

    def vector(handle: Any, name: Any, value: Any) -> None:
        if len(value) != size:
            raise ValueError("a variable's slopes must have its size")
        for index in range(len(value)):
            floats_at(handle)[first + index] = value[index]

    return number if size is None else vector


@overload_attribute(Input, "params")
@unannotated
def _params(source: Any) -> Any:
    kind = Params(source.spec.params)
    return lambda source: handle_at(words_at(source)[PARAMS], kind)


@overload_attribute(Rng, "bit_generator")
@unannotated
def _bit_generator(rng: Any) -> Any:
    return lambda rng: handle_at(address_of(rng), BITS)
