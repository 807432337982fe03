"""Keeps object code on disk. It is only ever a short cut: whatever goes wrong here, the kernel is compiled afresh."""

import contextlib
import hashlib
import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import platformdirs

MAX_BYTES = 256 * 2**20
MAX_FILES = 4000

# SIMDSL_CACHE_DIR may hold other things too, and only files with these names are ever deleted.
_OUR_FILES = re.compile(r"[0-9a-f]{40}\.(kernel|py)(\.\w+\.partial)?")
_CHECKSUM_SIZE = hashlib.sha256().digest_size


@dataclass(frozen=True)
class Entry:
    parameters: tuple[str, ...]
    code: bytes


def read(key: str) -> Entry | None:
    path = _folder() / f"{key}.kernel"
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_SIZE], stored[_CHECKSUM_SIZE:]
    if checksum != _checksum(key, content):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # the least recently used go first
        os.utime(path.with_suffix(".py"))
    parameters, _, code = content.partition(b"\n")
    return Entry(tuple(parameters.decode().split()), code)


def write(key: str, entry: Entry, source: str) -> None:
    """The source is kept beside the code for people to read, and is never read back."""
    folder = _folder()
    content = " ".join(entry.parameters).encode() + b"\n" + entry.code
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _replace(folder / f"{key}.kernel", _checksum(key, content) + content)
        _replace(folder / f"{key}.py", source.encode())
        _trim(folder)


def _folder() -> Path:
    return Path(os.environ.get("SIMDSL_CACHE_DIR") or platformdirs.user_cache_dir("simdsl")) / "kernels"


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _replace(path: Path, content: bytes) -> None:
    descriptor, partial = tempfile.mkstemp(dir=path.parent, prefix=f"{path.name}.", suffix=".partial")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
        os.replace(partial, path)
    except BaseException:
        os.unlink(partial)
        raise


def _trim(folder: Path) -> None:
    files = []
    for file in os.scandir(folder):
        if _OUR_FILES.fullmatch(file.name):
            with contextlib.suppress(OSError):  # another process may be trimming too
                files.append((file.stat().st_mtime_ns, file.stat().st_size, file.path))
    size = 0
    for rank, (_, file_size, path) in enumerate(sorted(files, reverse=True)):
        size += file_size
        if size > MAX_BYTES or rank >= MAX_FILES:
            with contextlib.suppress(OSError):
                os.unlink(path)
