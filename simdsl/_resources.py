"""Where the grammar and the standard library are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def resource_folder(name: str) -> Path:
    """A wheel carries the folder inside the package; a checkout has it alongside."""
    installed = _PACKAGE / name
    return installed if installed.is_dir() else _PACKAGE.parent / name
