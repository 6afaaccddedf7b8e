import ast
import inspect
import re
from pathlib import Path

import pytest

import labsim

ROOT = Path(__file__).parent.parent
PUBLIC = [name for name in labsim.__all__ if name != "__version__"]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def test_type_checkers_see_the_same_names_as_programs():
    tree = ast.parse(Path(labsim.__file__).read_text())
    (for_checkers,) = (node for node in tree.body if isinstance(node, ast.If))
    seen = {alias.name: node.module for node in for_checkers.body for alias in node.names}
    assert seen == {name: getattr(labsim, name).__module__ for name in PUBLIC}


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_is_documented_with_its_options(name):
    reference = (ROOT / "docs/reference/api.md").read_text("utf-8")
    public = getattr(labsim, name)
    assert public.__doc__
    assert f"`{name}" in reference
    if inspect.isfunction(public):
        parameters = inspect.signature(public).parameters.values()
        assert sum(parameter.kind is parameter.POSITIONAL_OR_KEYWORD for parameter in parameters) <= 2
        assert [
            parameter.name
            for parameter in parameters
            if parameter.kind is parameter.KEYWORD_ONLY and parameter.name not in reference
        ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in headings]


def test_the_citation_file_has_this_version():
    assert f"\nversion: {labsim.__version__}\n" in (ROOT / "CITATION.cff").read_text()
