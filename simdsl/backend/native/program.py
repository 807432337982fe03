"""Joins a kernel and every helper that it reaches into one LLVM module."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from simdsl.backend.native.errors import CompileError
from simdsl.backend.native.kinds import BUFFER, FLOAT, INT, INTEGERS, parts
from simdsl.backend.native.lowering import lower
from simdsl.backend.native.machine import ATTRIBUTES, ENTRY
from simdsl.backend.native.operations import declaration

_PARAMETERS = {BUFFER: "Buffer", INTEGERS: "Integers", INT: "int", FLOAT: "float"}


@dataclass(frozen=True)
class Program:
    text: str
    parameters: tuple[str, ...]  # the names of the kernel's argument types
    files: frozenset[str]  # where its functions are written


def link(kernel: Callable[..., Any]) -> Program:
    declared = declaration(kernel)
    if declared.result is not INT or not set(declared.arguments) <= _PARAMETERS.keys():
        raise _error(kernel, "a kernel takes Buffer, Integers, int and float, and returns int")
    texts: dict[Callable[..., Any], str] = {}
    _collect(kernel, (), texts)
    operands = ", ".join(f"{parts(kind)[0]} %a{index}" for index, kind in enumerate(declared.arguments))
    entry = f"define i64 @{ENTRY}({operands}) #0 {{\n%r = call i64 @{declared.symbol}({operands})\nret i64 %r\n}}"
    return Program(
        "\n\n".join([*texts.values(), entry, f"attributes #0 = {{ {ATTRIBUTES} }}"]),
        tuple(_PARAMETERS[kind] for kind in declared.arguments),
        frozenset(function.__code__.co_filename for function in texts),
    )


def _collect(function: Callable[..., Any], callers: tuple[object, ...], texts: dict[Callable[..., Any], str]) -> None:
    if function in callers:
        raise _error(function, f"`{function.__name__}` calls itself, which a helper cannot do")
    if function not in texts:
        lowered = lower(function)
        for helper in lowered.helpers:
            _collect(helper, (*callers, function), texts)
        texts[function] = lowered.text


def _error(function: Callable[..., Any], message: str) -> CompileError:
    return CompileError.at(function.__code__.co_filename, function.__code__.co_firstlineno, message)
