"""Finds a kernel in this process or on disk, or else compiles it."""

import inspect
import linecache
import threading
from collections.abc import Callable
from typing import Any

from simdsl.backend.native import cache, fingerprint, machine
from simdsl.backend.native.errors import CompileError
from simdsl.backend.native.kernel import Kernel

_lock = threading.RLock()
_kernels: dict[object, Kernel] = {}
_compilations = 0


def compile_source(source: str) -> Kernel:
    """The function `kernel` of the module with this text, which may import only from `simdsl.backend` and `math`."""
    with _lock:
        if source not in _kernels:
            _kernels[source] = _load_or_compile(source, lambda: define(source))
        return _kernels[source]


def compile_function(function: Callable[..., int]) -> Kernel:
    """A kernel that is written in a file under `simdsl/backend`. Any other works too, but is not kept on disk."""
    with _lock:
        if function not in _kernels:
            if "<locals>" in function.__qualname__ or not fingerprint.covers([inspect.getfile(function)]):
                entry, _ = _compile(function)
                _kernels[function] = Kernel(entry.code, entry.parameters)
            else:
                place = f"# {function.__module__}.{function.__qualname__}, line {function.__code__.co_firstlineno}\n"
                _kernels[function] = _load_or_compile(place, lambda: function)
        return _kernels[function]


def compilations() -> int:
    """How many kernels this process has compiled, leaving out those that it found in a cache."""
    return _compilations


def define(source: str) -> Callable[..., int]:
    """Run a module's text and return its function `kernel`, as yet uncompiled."""
    filename = _filename(source)
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    namespace: dict[str, Any] = {"__name__": "simdsl_kernel"}
    exec(compile(source, filename, "exec"), namespace)
    if not inspect.isfunction(kernel := namespace.get("kernel")):
        raise CompileError("the source defines no function named `kernel`")
    return kernel


def _filename(source: str) -> str:
    return f"<kernel {fingerprint.key(source)}>"


def _load_or_compile(source: str, function: Callable[[], Callable[..., int]]) -> Kernel:
    key = fingerprint.key(source)
    if (entry := cache.read(key)) is None:
        entry, files = _compile(function())
        if fingerprint.covers(files - {_filename(source)}):
            cache.write(key, entry, source)
    return Kernel(entry.code, entry.parameters)


def _compile(function: Callable[..., int]) -> tuple[cache.Entry, frozenset[str]]:
    """The object code, and the files that its functions came from."""
    global _compilations
    from simdsl.backend.native.program import link  # imports Numba

    program = link(function)
    code = machine.object_code(program.text, machine.host())
    _compilations += 1
    return cache.Entry(program.parameters, code), program.files
