"""The public surface of whichever version runs this, as JSON in which an addition is only ever a new key."""

import ast
import importlib
import inspect
import operator
import pkgutil
import re
import typing
from importlib import metadata
from pathlib import Path

import click

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_OPERATORS = {f"__{name.rstrip('_')}__" for name in operator.__all__} - set(dir(object))


def public_modules():
    packages = metadata.distribution("streamsketch").read_text("top_level.txt").split()
    inside = [
        f"{package}.{module.name}"
        for package in packages
        for module in pkgutil.iter_modules(importlib.import_module(package).__path__)
        if not module.name.startswith("_")
    ]
    return [name for name in [*packages, *inside] if hasattr(importlib.import_module(name), "__all__")]


def names():
    return {path: _describe(value) for path, value in _exported().items()}


def compiled_constructors():
    """Each parameter's default, in order. These classes have no signature to inspect, so their stubs are read."""
    found = {}
    for path, cls in _exported().items():
        if inspect.isclass(cls) and _signature(cls) is None and not issubclass(cls, Exception):
            stub = Path(inspect.getfile(cls)).with_name(cls.__module__.rpartition(".")[2] + ".pyi")
            arguments = _child(_child(ast.parse(stub.read_text()), cls.__name__), "__init__").args
            pairs = zip(arguments.args[1:], arguments.defaults, strict=True)
            found[path] = {argument.arg: ast.literal_eval(default) for argument, default in pairs}
    return found


def commands():
    found = {}

    def visit(path, command):
        found[path] = _describe_command(command)
        if isinstance(command, click.Group):
            context = click.Context(command)
            for name in command.list_commands(context):
                visit(f"{path} {name}", command.get_command(context, name))

    for script in metadata.distribution("streamsketch").entry_points.select(group="console_scripts"):
        visit(script.name, script.load())
    return found


def _exported():
    modules = map(importlib.import_module, public_modules())
    return {f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__}


def _child(node, name):
    return next(child for child in node.body if getattr(child, "name", None) == name)


def _signature(value):
    try:
        return inspect.signature(value)
    except ValueError:
        return None


def _describe(value):
    described = {"callable": callable(value), "awaited": inspect.iscoroutinefunction(value)}
    if callable(value) and (signature := _signature(value)):
        described["parameters"] = dict(_parameters(signature))
    if inspect.isclass(value):
        members = [name for name in dir(value) if not name.startswith("_") or name in _OPERATORS]
        described["members"] = {name: _describe(getattr(value, name)) for name in members}
        described["bases"] = {base.__name__: True for base in value.__mro__[1:] if not base.__name__.startswith("_")}
    return described


def _parameters(signature):
    for position, parameter in enumerate(signature.parameters.values()):
        described = {"kind": parameter.kind.name}
        if parameter.kind in _POSITIONAL:
            described["position"] = position
        if parameter.default is not parameter.empty:
            described["default"] = "a function" if callable(parameter.default) else repr(parameter.default)
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            described["required"] = True
        if typing.get_origin(parameter.annotation) is typing.Unpack:
            described["keys"] = dict.fromkeys(typing.get_args(parameter.annotation)[0].__annotations__, True)
        yield parameter.name, described


def _describe_command(command):
    """An argument goes by its position, since no user types its name."""
    parameters = command.get_params(click.Context(command, **command.context_settings))
    arguments = [parameter for parameter in parameters if isinstance(parameter, click.Argument)]
    spelled = {f"argument {number}": argument for number, argument in enumerate(arguments, 1)}
    for option in parameters:
        if option not in arguments:
            spelled |= dict.fromkeys(option.opts + option.secondary_opts, option)
    return {"parameters": {spelling: _describe_option(option) for spelling, option in spelled.items()}}


def _describe_option(option):
    info = option.to_info_dict()
    # Some options leave the check of their choices to the query, and only show them, as in [new|active].
    shown = re.fullmatch(r"\[(.+\|.+)\]", option.metavar or "")
    choices = info["type"].get("choices") or (shown[1].split("|") if shown else [])
    described = {"is_flag": info.get("is_flag", False), "choices": dict.fromkeys(map(str, choices), True)}
    if info["default"] is not None:
        described["default"] = str(info["default"])
    if option.required:
        described["required"] = True
    if option.multiple or option.nargs == -1:
        described["repeats"] = True
    return described | {"least_values": abs(option.nargs)}
