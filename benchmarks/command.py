"""A repeated analysis of the Eshowe survey as a whole command, against the time to import PyMC. Keep the machine idle.

python benchmarks/command.py [DATA_FOLDER]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from _measure import Table

ROOT = Path(__file__).resolve().parent.parent
ROUNDS = 5
IMPORT = "import pymc, nutpie, arviz"


def seconds(arguments: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
    return time.perf_counter() - start


def main(data: Path) -> None:
    if not data.exists():
        print(f"Skipped: this benchmark needs {data}, which is not distributed.")
        return
    with tempfile.TemporaryDirectory() as out:
        spec = ROOT / "specs" / "eshowe_2013.toml"
        fit = ["-m", "hivmodels", "fit", str(spec), "--data-dir", str(data), "--out", out, "--seed", "1"]
        commands = {IMPORT: ["-c", IMPORT], "fit --no-report": [*fit, "--no-report"], "fit": fit}
        seconds(fit)
        # In turn, so that a slow minute slows all alike.
        rounds = [{name: seconds(arguments) for name, arguments in commands.items()} for _ in range(ROUNDS)]
    table = Table(
        f"Wall seconds, caches warm, {ROUNDS} rounds", "command", "median", "least", "most", "over the import"
    )
    for name in commands:
        times, baseline = [found[name] for found in rounds], median(found[IMPORT] for found in rounds)
        row = {"median": median(times), "least": min(times), "most": max(times)}
        table.add({"command": name, **row, "over the import": median(times) / baseline})


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else ROOT.parent / "shared" / "data" / "eshowe_2013")
