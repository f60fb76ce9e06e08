"""What programs rely on, as plain data. Run it to print a release's entry for tests/stored."""

import argparse
import dataclasses
import importlib
import inspect
import json
import pkgutil

import yaml

import rmaccess
from rmaccess.cli import COMMANDS
from rmaccess.cli.exec import block_folder

PACKAGES = ["rmaccess", "rmaccess.channel", "gnuradio.rmaccess"]


def parameters(function):
    """Each one's position (None if it has none) and whether it is needed."""
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:
        return {}
    return {
        p.name: {
            "position": k if p.kind == p.POSITIONAL_OR_KEYWORD else None,
            "needed": p.default is p.empty and p.kind != p.VAR_KEYWORD,
        }
        for k, p in enumerate(listed)
    }


def callables():
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            yield path, parameters(value) if callable(value) else {}
            ours = [c for c in getattr(value, "__mro__", []) if "rmaccess" in c.__module__]
            members = {key for kind in ours for key in vars(kind) if not key.startswith("_")}
            if dataclasses.is_dataclass(value):
                members |= {field.name for field in dataclasses.fields(value)}
            for key in sorted(members):
                member = getattr(value, key, None)
                yield f"{path}.{key}", parameters(member) if inspect.isfunction(member) else {}


def options():
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"rmaccess.cli.{command}").add_arguments(parser)
        for action in parser._actions:
            for name in action.option_strings or [action.dest]:
                yield from (
                    f"{command} {name} {choice}".strip() for choice in action.choices or [""]
                )


def grc():
    for path in sorted(block_folder().glob("*.block.yml")):
        block = yaml.safe_load(path.read_text())
        for part in "parameters", "inputs", "outputs":
            for entry in block.get(part, []):
                name = f"{block['id']} {part} {entry.get('id', entry.get('domain'))}"
                yield from (f"{name} {option}".strip() for option in entry.get("options", [""]))


def record_fields():
    fmt = rmaccess.Format()
    return list(rmaccess.to_records(fmt, rmaccess.Channel(fmt, rmaccess.EqualSnr(1)).trial()[1])[0])


def describe():
    modules = [module.name for module in pkgutil.walk_packages(rmaccess.__path__, "rmaccess.")]
    return {
        "modules": [name for name in modules if not name.endswith("__main__")],
        "callables": dict(callables()),
        "options": list(options()),
        "grc": list(grc()),
        "record fields": record_fields(),
    }


if __name__ == "__main__":
    print(json.dumps(describe(), indent=1))
