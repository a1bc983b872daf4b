"""The public members of a class."""

import inspect


def members(name, kind):
    """Return the dotted names of the public members, without those that every exception has."""
    return [
        f"{name}.{member}"
        for member, value in inspect.getmembers(kind)
        if (member == "__call__" or not member.startswith("_"))
        and (inspect.isfunction(value) or not hasattr(Exception, member))
    ]
