#!/usr/bin/env python3
"""Installs the last commit as a user would, and runs the demo and every model's `init` and `fit`.

Each stack gets two empty environments outside the checkout: one from a wheel, one from a git URL.
They share a new compile cache, so the first compiles the kernels and the second reuses that code.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
IN_THE_WHEEL = ("hivmodels/py.typed", "licenses/LICENSE", "hivmodels/report/templates/report.html")
OUTPUTS = ("estimates.csv", "diagnostics.json", "posterior.nc", "report.html", "summary.xlsx")
ABOUT = """
import importlib.metadata, json, hivmodels.models as models
print(json.dumps([models.__file__, importlib.metadata.version("pymc"), list(models.MODELS)]))
"""


def run(*command: object, folder: Path, cache: Path | None = None) -> str:
    """Raises CalledProcessError. Nothing in the caller's environment may lead Python back to the checkout."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PYTENSOR"))}
    if cache:
        environment |= {"HIVMODELS_CACHE": f"{cache}/hivmodels", "PYTENSOR_FLAGS": f"base_compiledir={cache}/pytensor"}
    words = [str(word) for word in command]
    return subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True, check=True).stdout


def build_wheel(python: str, scratch: Path) -> Path:
    run("git", "clone", ROOT, "clone", folder=scratch)
    run(python, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", "dist", "./clone", folder=scratch)
    (wheel,) = (scratch / "dist").glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    if missing := [wanted for wanted in IN_THE_WHEEL if not any(name.endswith(wanted) for name in names)]:
        sys.exit(f"The wheel lacks {', '.join(missing)}.")
    print(f"{wheel.name} holds {', '.join(IN_THE_WHEEL)}", flush=True)
    return wheel


def try_installed(python: str, source: object, folder: Path, cache: Path, models: list[str] | None) -> bool:
    folder.mkdir()
    run(python, "-m", "venv", "env", folder=folder)
    own_python, hivmodels = folder / "env/bin/python", folder / "env/bin/hivmodels"
    run(own_python, "-m", "pip", "install", source, folder=folder)
    location, pymc, every_model = json.loads(run(own_python, "-c", ABOUT, folder=folder))
    if not Path(location).is_relative_to(folder):
        sys.exit(f"hivmodels was imported from {location}, not from the new environment.")
    print(f"\n{source}: {run(own_python, '--version', folder=folder).strip()}, PyMC {pymc}", flush=True)
    # Each trial is some commands, and the files that they must leave.
    trials = {"demo": (["demo"], [])}
    for model in models or every_model:
        commands = [f"init {model} --out {model}", f"fit {model}/spec.toml --out {model}/out --seed 1"]
        trials[model] = (commands, [folder / model / "out" / name for name in OUTPUTS])
    passed = True
    for name, (commands, files) in trials.items():
        start = time.monotonic()
        try:
            for command in commands:
                run(hivmodels, *command.split(), folder=folder, cache=cache)
            fault = "".join(f"no {file.name}; " for file in files if not file.is_file())
        except subprocess.CalledProcessError as error:
            fault = f"exit {error.returncode}\n{error.stderr}"
        print(f"  {name:12} {time.monotonic() - start:4.0f} s  {f'FAILED: {fault}' if fault else 'ok'}", flush=True)
        passed &= not fault
    return passed


def interpreter(name: str) -> str:
    if not (found := shutil.which(name)):
        raise argparse.ArgumentTypeError(f"{name} was not found")
    return os.path.abspath(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pythons", nargs="+", type=interpreter, help="One for each stack: 3.11, and a later one.")
    parser.add_argument("--model", action="append", help="Only this model; may be repeated.")
    arguments = parser.parse_args()
    passed = True
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        sources = {"wheel": build_wheel(arguments.pythons[0], scratch), "git": f"git+{(scratch / 'clone').as_uri()}"}
        for stack, python in enumerate(arguments.pythons):
            for kind, source in sources.items():
                folder, cache = scratch / f"{kind}-{stack}", scratch / f"cache-{stack}"
                passed &= try_installed(python, source, folder, cache, arguments.model)
    sys.exit(0 if passed else "Some commands failed.")


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as error:
        sys.exit(f"{' '.join(error.cmd)} failed:\n{error.stdout}{error.stderr}")
