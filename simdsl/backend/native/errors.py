"""The error for code that cannot run in a kernel."""

import linecache


class CompileError(Exception):
    """A kernel or helper breaks the rules in `simdsl.backend.lanes.core`: a fault in simdsl, never in a model."""

    @classmethod
    def at(cls, filename: str, line: int, message: str) -> "CompileError":
        return cls(f"{filename}:{line}: {message}\n    {linecache.getline(filename, line).strip()}")
