"""Every public name has a complete numpydoc docstring, and its example runs."""

import doctest
import inspect
import re

import pytest
from interface import members

import acfem


def sections_of(value):
    """The text of each section by its heading. The summary is under ""."""
    parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(value.__doc__ or ""))
    return dict(zip(["", *parts[1::2]], parts[::2], strict=True))


def takes_arguments(value):
    return not (inspect.isclass(value) and (issubclass(value, Exception) or getattr(value, "_is_protocol", False)))


@pytest.mark.parametrize("name", acfem.__all__)
def test_a_public_name_explains_itself_its_parameters_and_its_result(name):
    value = getattr(acfem, name)
    sections = sections_of(value)
    assert re.match(r"[A-Z].{15,}\.$", sections[""].partition("\n")[0]), "the summary must be one sentence on one line"
    entries = re.findall(r"(?m)^(\w[\w, ]*) : \S.*\n {4}\S", sections.get("Parameters", ""))
    described = [parameter for entry in entries for parameter in entry.split(", ")]
    assert described == (list(inspect.signature(value).parameters) if takes_arguments(value) else [])
    assert inspect.isclass(value) or inspect.signature(value).return_annotation is None or "Returns" in sections
    if inspect.isclass(value):
        names = [member.partition(".")[2] for member in members(name, value)]
        found = {member: inspect.getattr_static(value, member, None) for member in names}
        own = [member for member, code in found.items() if hasattr(code, "__get__") and member not in described]
        assert [member for member in own if not inspect.getdoc(getattr(value, member))] == []


@pytest.mark.parametrize("name", acfem.__all__)
def test_the_example_of_a_public_name_gives_the_output_that_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = sections_of(getattr(acfem, name)).get("Examples", "")
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, name, None, None)
    assert any(line.want for line in example.examples) and any(name in line.source for line in example.examples)
    assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(example).failed
