import ast
import inspect
import os
import re
import shutil
import subprocess
import sys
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
    own = getattr(labsim, name)
    assert own.__doc__
    assert f"`{name}" in reference
    if inspect.isfunction(own):
        parameters = inspect.signature(own).parameters.values()
        assert sum(each.kind is each.POSITIONAL_OR_KEYWORD for each in parameters) <= 2
        assert [
            each.name for each in parameters if each.kind is each.KEYWORD_ONLY and each.name not in reference
        ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", own.lower()).replace(" ", "-") for own in headings]


def test_the_citation_file_has_this_version():
    assert f"\nversion: {labsim.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is found by XDG_CACHE_HOME")
def test_kernels_stay_cached_when_the_install_cannot_be_written_to(tmp_path):
    shutil.copytree(
        Path(labsim.__file__).parent, tmp_path / "labsim", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "labsim/simulation/__pycache__").touch()  # A file in its place stops even root.
    code = (
        "import numpy as np; from labsim.simulation.window import _finished as kernel\n"
        "kernel(np.zeros(1, np.uint32), np.zeros(1, np.uint32), 0)\n"
        "print(sum(kernel.stats.cache_hits.values()))"
    )
    env = {key: own for key, own in os.environ.items() if key != "NUMBA_CACHE_DIR"} | {
        "XDG_CACHE_HOME": str(tmp_path / "cache")
    }
    hits = [
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=env, text=True)
        for _ in range(2)
    ]
    assert hits == ["0\n", "1\n"]
    assert list((tmp_path / "cache").rglob("*.nbi"))
