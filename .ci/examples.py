"""Run the docs' examples, the notebooks and each experiment's quick mode.

Given words, only those whose path holds one of them.
On a page, every `python` block and every `labsim` line of an `sh` block runs, in order, in an empty
folder. A `toml` block whose first line is a comment with a file name is written there under that name.
"""

import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# Commands run in the page's own process, which saves loading the kernels for each.
PRELUDE = """
import pathlib, shlex
from labsim.cli.app import main as _main

def _command(text):
    try:
        _main(shlex.split(text, comments=True)[1:])
    except SystemExit as stop:
        assert not stop.code, f"{text} exited with {stop.code}"
"""
NOTEBOOK = "import sys, nbformat, nbclient; nbclient.execute(nbformat.read(sys.argv[1], 4), timeout=300)"


def page_script(page: Path) -> str:
    steps = []
    for language, block in re.findall(
        r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    ):
        if language == "python":
            steps.append(block)
        elif language == "sh":
            steps += (
                f"_command({command!r})"
                for command in re.findall(r"^labsim .*", block.replace("\\\n", ""), re.MULTILINE)
            )
        elif language == "toml" and (name := re.match(r"# (\S+\.toml)\n", block)):
            steps.append(f"pathlib.Path({name[1]!r}).write_text({block!r}, 'utf-8')")
    return "\n".join([PRELUDE, *steps]) if steps else ""


def run(path: Path) -> bool:
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        if path.suffix == ".py":
            module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__main__")
            arguments = ["-m", module, "--quick"]
        else:
            arguments = ["-c", NOTEBOOK, str(path)] if path.suffix == ".ipynb" else ["-c", page_script(path)]
        where = ROOT if path.suffix == ".py" else folder
        done = subprocess.run([sys.executable, *arguments], cwd=where, capture_output=True, text=True)
    verdict, seconds = "FAILED" if done.returncode else "ok", time.perf_counter() - start
    report = f"{verdict} {path.relative_to(ROOT)} ({seconds:.0f} s)"
    print(report + (f"\n{done.stdout[-2000:]}\n{done.stderr[-3000:]}" if done.returncode else ""), flush=True)
    return not done.returncode


def main() -> None:
    pages = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if page_script(page)]
    sources = sorted(
        source
        for source in ROOT.glob("experiments/**/*.py")
        if "output" not in source.parts[len(ROOT.parts) :]
    )
    experiments = [
        source for source in sources if '"--quick"' in source.read_text("utf-8") and source.stem != "common"
    ]
    paths = [*experiments, *sorted(ROOT.glob("notebooks/*.ipynb")), *pages]
    with ThreadPoolExecutor(2) as pool:
        passed = list(
            pool.map(
                run, [source for source in paths if any(word in str(source) for word in sys.argv[1:] or [""])]
            )
        )
    print(f"examples: {sum(passed)} passed, {passed.count(False)} failed")
    sys.exit(not passed or not all(passed))


if __name__ == "__main__":
    main()
