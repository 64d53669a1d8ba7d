"""Execute the notebooks, each in a fresh kernel, and fail if any cell does."""

import argparse
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

FOLDER = Path(__file__).resolve().parent


def is_about_the_machine(output):
    """A wait for the compiler, or NumPyro's progress bar finding no widgets."""
    lines = output.get("text", "").splitlines()
    signs = ("altjax is ", "IProgress not found", "autonotebook")
    return bool(lines) and all(any(sign in line for sign in signs) for line in lines)


def run(path, write):
    """Execute one notebook, and give what went wrong, if anything did."""
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook,
        timeout=900,
        kernel_name="python3",
        extra_arguments=["--log-level=ERROR"],
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": FOLDER}},
    )
    try:
        client.execute()
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        return str(error)
    if not write:
        return None
    for cell in notebook.cells:
        if cell.get("outputs"):
            cell.outputs = [each for each in cell.outputs if not is_about_the_machine(each)]
    # Warnings and logs name local paths, which do not belong in a committed notebook.
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    if logged := [output.text for output in outputs if output.get("name") == "stderr"]:
        return "Not written, because a cell wrote to standard error:\n" + "".join(logged)
    notebook.metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python"},
    }
    nbformat.write(notebook, path)
    return None


def main():
    known = {path.stem: path for path in sorted(FOLDER.glob("*.ipynb"))}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the notebooks to run; by default, all")
    parser.add_argument("--write", action="store_true", help="save the new outputs")
    arguments = parser.parse_args()
    names = [Path(name).stem for name in arguments.names] or list(known)
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no notebook is named {unknown[0]}; choose from {', '.join(known)}")
    # With any backend but the kernel's own, the figures would be left out of the outputs.
    os.environ.pop("MPLBACKEND", None)
    failed = False
    # Saved outputs hold timings, so a notebook that is written has the machine to itself.
    with ThreadPoolExecutor(1 if arguments.write else 2) as pool:
        problems = pool.map(lambda name: run(known[name], arguments.write), names)
        for name, problem in zip(names, problems, strict=True):
            print(f"{name}: ok" if problem is None else f"{name}: FAILED\n{problem}", flush=True)
            failed |= problem is not None
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
