import re
import shutil

import foundation
import pytest
from models import RELEASE, ROOT, code_blocks, run_page

import acfem
from acfem.results.values import Values
from acfem.trust.rules import RULES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


SLOW = (
    "tutorials/barriers.md",
    "brittle-or-ductile.md",
    "crack-in-tungsten.md",
    "foundation-model.md",
    "closing-the-loop.md",
    "own-pair-style.md",
    "peierls-stress.md",
    "phosphorus-in-iron.md",
)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * page.as_posix().endswith(SLOW))
        for page in PAGES
        if page.parent.name == "tutorials" or "```python" in page.read_text()
    ],
)
def test_the_manual_runs(page, tmp_path, monkeypatch):
    if code_blocks(page) in [code_blocks(old) for old in RELEASE.parent.glob("release-*/*.md")]:
        pytest.skip("the compatibility tests run the same code")
    monkeypatch.chdir(tmp_path)
    if page.name == "foundation-model.md":  # in place of its commands that install
        foundation.nep89()
        shutil.copy(foundation.NEP89, tmp_path)
    run_page(page, commands=page.parent.name == "tutorials")


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())
    assert links or page.name != "README.md"
    for target, anchor in links:
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_references_cover_every_name_and_key():
    from acfem.scenario.schema import SECTIONS

    api, scenario = ((ROOT / "docs" / name).read_text() for name in ("api.md", "scenario.md"))
    assert [name for name in acfem.__all__ if not (getattr(acfem, name) and re.search(rf"`{name}\b", api))] == []
    kinds = [kind for keys in SECTIONS.values() for kind in (keys.values() if isinstance(keys, dict) else [keys])]
    assert kinds and [key for kind in kinds for key in kind.model_fields if f"`{key}`" not in scenario] == []


def test_the_manual_has_the_rules_of_the_verdict():
    rows = [f"| {rule.case} | {rule.finding} | `{rule.verdict}` |" for rule in RULES]
    assert "|---|\n" + "\n".join(rows) + "\n\n" in (ROOT / "docs" / "verdict.md").read_text()


def test_the_map_of_the_code_has_every_package():
    text = (ROOT / "docs" / "code-map.md").read_text()
    packages = [file.parent.name for file in ROOT.glob("acfem/*/__init__.py")]
    assert packages and [name for name in packages if f"`{name}`" not in text] == []


def test_the_manual_has_every_value_of_a_result():
    """A value is in the list of results, or on a topic's page that it names. An error needs only its value there."""
    listing = (ROOT / "docs" / "results.md").read_text().partition("## Values")[2].partition("\n## ")[0]
    topics = re.findall(r"\]\(([\w-]+\.md)", listing.partition("\n|")[0])
    text = listing + "".join((ROOT / "docs" / name).read_text() for name in topics)
    names = set(Values.__annotations__)
    missing = [name for name in names - {f"{name}_error" for name in names} if f"`{name}`" not in text]
    assert names and missing == []


def test_the_gallery_has_every_example():
    from acfem.runs.examples import examples

    assert re.findall("^## (.*)", (ROOT / "docs" / "gallery.md").read_text(), re.MULTILINE) == list(examples())
