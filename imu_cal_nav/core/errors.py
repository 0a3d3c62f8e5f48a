"""The package's exceptions, under one root."""

import importlib
from types import ModuleType


class ImuCalNavError(Exception):
    """A failure that the user can act on. Its text is one line with the place, cause and remedy."""


class InputError(ImuCalNavError):
    """A file, option or setting that cannot be used as it is."""


class MissingDependencyError(ImuCalNavError):
    """An optional package that the requested work needs is not installed."""


def require(module: str, purpose: str, pip_name: str | None = None) -> ModuleType:
    """Import an optional module, or say what needs it and how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = pip_name or module.partition(".")[0]
        raise MissingDependencyError(
            f"{purpose} needs {package}: pip install '{package}'"
        ) from error
