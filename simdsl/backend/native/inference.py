"""Has Numba read a function's bytecode and infer its types, under our rules in place of its own.

Numba's registries, rewrites and single-assignment form are left out: kernels need none, and they take most of its time.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numba.core import bytecode, errors, interpreter, typeinfer, types, typing
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typeconv import Conversion

from simdsl.backend.native import kinds
from simdsl.backend.native.errors import CompileError
from simdsl.backend.native.kinds import Kind, Known
from simdsl.backend.native.operations import Operation, declaration, resolve

_NOT_IN_PLACE = {
    getattr(operator, f"__i{name}__"): getattr(operator, f"__{name}__")
    for name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "and", "or", "xor", "lshift", "rshift")
}


@dataclass(frozen=True)
class TypedFunction:
    blocks: dict[int, Any]  # Numba IR, by label
    variables: dict[str, Kind]


@global_compiler_lock  # type: ignore[untyped-decorator]
def infer(function: Callable[..., Any]) -> TypedFunction:
    declared, code = declaration(function), function.__code__
    try:
        identity = bytecode.FunctionIdentity.from_function(function)
        body = _Reader(identity).interpret(bytecode.ByteCode(identity))
        inferer = _Inferer(_Rules(), body, errors.WarningsFixer(errors.NumbaWarning))
        for index, (name, kind) in enumerate(zip(body.arg_names, declared.arguments, strict=True)):
            inferer.seed_argument(name, index, kind)
        inferer.seed_return(declared.result)
        inferer.build_constraint()
        inferer.propagate()
    except (errors.NumbaError, errors.UnsupportedBytecodeError, ValueError) as error:
        line = getattr(getattr(error, "loc", None), "line", code.co_firstlineno)
        raise CompileError.at(code.co_filename, line, str(getattr(error, "msg", error))) from None
    return TypedFunction(body.blocks, {name: each.type for name, each in inferer.typevars.items() if each.defined})


class _Reader(interpreter.Interpreter):  # type: ignore[misc]
    def post_process(self, peepholes: list[Any], body: Any) -> Any:
        """Of Numba's clean-ups, only the one for long tuples concerns kernels."""
        return interpreter.peep_hole_list_to_tuple(body)


class _Inferer(typeinfer.TypeInferer):  # type: ignore[misc]
    def typeof_const(self, instruction: Any, target: Any, value: Any) -> None:
        self._constant(instruction, target, value, repr(value))

    def typeof_global(self, instruction: Any, target: Any, source: Any) -> None:
        self._constant(instruction, target, source.value, source.name)

    def _constant(self, instruction: Any, target: Any, value: Any, name: str) -> None:
        if (kind := kinds.of_constant(value)) is None:
            raise errors.TypingError(f"`{name}` is not a 64-bit number, a tuple or a function", loc=instruction.loc)
        self.add_type(target.name, types.literal(int(value)) if kind is kinds.INT else kind, loc=instruction.loc)


class _Rules(typing.BaseContext):  # type: ignore[misc]
    def resolve_value_type(self, value: Any) -> Kind:
        return kinds.of_constant(value)

    def resolve_getattr(self, owner: Kind, name: str) -> Kind | None:
        known = isinstance(owner, Known) and hasattr(owner.value, name)
        return kinds.of_constant(getattr(owner.value, name)) if known else None

    def resolve_function_type(self, callee: Any, arguments: Any, keywords: Any) -> Operation:
        function = callee.value if isinstance(callee, Known) else callee
        function = _NOT_IN_PLACE.get(function, function)
        if keywords:
            raise errors.TypingError("arguments are given by position in a kernel")
        if (operation := resolve(function, tuple(arguments))) is None:
            given = ", ".join(str(kinds.plain(kind)) for kind in arguments)
            advice = "; to branch on lanes, use any_lane or all_lanes" if function in (bool, operator.not_) else ""
            raise errors.TypingError(f"a kernel has no `{getattr(function, '__name__', function)}({given})`{advice}")
        return operation

    def resolve_setitem(self, target: Kind, index: Kind, value: Kind) -> Operation:
        return self.resolve_function_type(operator.setitem, (target, index, value), {})

    def resolve_static_getitem(self, value: Kind, index: int) -> Operation:
        return self.resolve_function_type(operator.getitem, (value, types.literal(index)), {})

    def unify_pairs(self, first: Kind, second: Kind) -> Kind | None:
        return first if first is second else kinds.common(first, second)

    def can_convert(self, source: Kind, target: Kind) -> Any:
        return Conversion.safe if kinds.widens(source, target) else None
