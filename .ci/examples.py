"""Run the examples in the README, the manual and the docstrings, against the installed package.

Each page's `python` blocks run as one script, and its `sh` blocks as another, in an empty folder.
"""

import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHELLS = {"python": [sys.executable, "-c"], "sh": ["bash", "-euo", "pipefail", "-c"]}
DOCTESTS = [sys.executable, "-m", "pytest", "-q", "--doctest-modules", "--pyargs", "altjax"]


def run(job: tuple[str, list[str]]) -> bool:
    name, command = job
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    passed = done.returncode == 0
    print(f"{'ok' if passed else 'FAILED'}  {name} ({time.monotonic() - began:.0f}s)", flush=True)
    if not passed:
        print(done.stdout[-3000:], done.stderr[-3000:], sep="\n")
    return passed


def main(names: list[str]) -> None:
    pages = [Path(name) for name in names] or [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    jobs = [] if names else [("docstrings", DOCTESTS)]
    for page in pages:
        for language, shell in SHELLS.items():
            blocks = re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
            if blocks:
                jobs.append((f"{page.name} {language}", [*shell, "\n".join(blocks)]))
    with ThreadPoolExecutor(2) as pool:
        sys.exit(not all(list(pool.map(run, jobs))))


if __name__ == "__main__":
    main(sys.argv[1:])
