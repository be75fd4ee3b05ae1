"""The names that programs and settings files may rely on, read from the code as it stands."""

import importlib
import inspect
import pkgutil

import msgspec
import typer.main

from publisher.cli.app import app
from publisher.settings import _File

PUBLIC_PACKAGES = (
    "feeds",
    "publisher.bonds",
    "publisher.indices",
    "publisher.messages",
    "bondtape",
)


def python_names():
    """Each public function, class, method and constant, with its parameters in order."""
    names = {}
    for module in _public_modules():
        for name, value in vars(module).items():
            path = f"{module.__name__}:{name}"
            if name.startswith(("_", "TYPE_CHECKING")) or inspect.ismodule(value):
                continue
            if getattr(value, "__module__", None) == module.__name__ or name.isupper():
                names[path] = parameters(value)
            if inspect.isclass(value) and value.__module__ == module.__name__:
                members = (member for member in vars(value) if not member.startswith("_"))
                names |= {f"{path}.{each}": parameters(getattr(value, each)) for each in members}
    return names


def parameters(value):
    """Marked `*` if given only by keyword, and `=` if optional."""
    try:
        listed = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        "*" * (each.kind is each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty)
        for each in listed
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def commands():
    """Each command's options."""
    return {
        name: sorted(flag for each in command.params for flag in each.opts if flag[0] == "-")
        for name, command in typer.main.get_command(app).commands.items()
    }


def default_settings():
    """Every key of the settings file that has a default, set to it."""
    tables = msgspec.to_builtins(_File())
    return {
        name: {key: value for key, value in table.items() if value not in (None, {}, [], ())}
        for name, table in tables.items()
        if isinstance(table, dict)
    }


def _public_modules():
    for name in PUBLIC_PACKAGES:
        if importlib.util.find_spec(name):
            yield (package := importlib.import_module(name))
            for found in pkgutil.walk_packages(getattr(package, "__path__", []), f"{name}."):
                if "._" not in found.name:
                    yield importlib.import_module(found.name)
