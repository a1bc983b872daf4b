"""The public interface as plain data. `python tests/interface.py` prints it, to be stored with a release."""

import dataclasses
import inspect
import json

import acfem


def parameters(function):
    """For each: its name, its kind, and its default as text; None if it is required."""

    def default(value):
        plain = value is None or isinstance(value, int | float | str | tuple)
        return None if value is inspect.Parameter.empty else repr(value) if plain else "..."

    return [[p.name, p.kind.name, default(p.default)] for p in inspect.signature(function).parameters.values()]


def members(name, kind):
    found = {
        f"{name}.{field.name}": None for field in (dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ())
    }
    for member, value in inspect.getmembers(kind):
        if member == "__call__" or not member.startswith("_"):
            own = inspect.isfunction(value) or inspect.ismethod(value)
            if own or (not hasattr(Exception, member) and member != "__call__"):
                found[f"{name}.{member}"] = parameters(value) if own else None
    return found


def interface():
    import typer.main

    from acfem.cli.commands import app

    found = {}
    for name in acfem.__all__:
        value = getattr(acfem, name)
        found[name] = None if inspect.isclass(value) and issubclass(value, Exception) else parameters(value)
        if inspect.isclass(value):
            found |= members(name, value)
    for name, command in typer.main.get_command(app).commands.items():
        found |= {f"acfem {name} {flag}": None for parameter in command.params for flag in parameter.opts}
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items()) + "\n}")
