"""How long a new process takes until it is of use, beside `import torch`.

Each figure is the median of nine processes, started in turns. The package is compiled first, as
pip does when it installs it.
"""

import compileall
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import krigopt_gpu as ko

# Both end at once, so that neither is charged for unloading torch.
TORCH = "import os, torch; os._exit(0)"
FIRST = """
import os, krigopt_gpu as ko
ko.minimize(lambda x: os._exit(0), [(0, 1)] * 3, budget=50, device={!r})
"""


def run(device, quick):
    compileall.compile_dir(Path(ko.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "study.db"))
        ko.minimize(
            bowl, dict.fromkeys("abc", (0, 1)), budget=30 if quick else 300, seed=0, storage=path
        )
        lines = {
            "import torch": ["-c", TORCH],
            "from the start to the first evaluation": ["-c", FIRST.format(device)],
            "krigopt show": ["-m", "krigopt_gpu.cli", "show", path],
            "krigopt export": ["-m", "krigopt_gpu.cli", "export", path],
        }
        times = [[*map(seconds, lines.values())] for _ in range(1 if quick else 9)]
    table = pd.DataFrame(
        {"work": list(lines), "seconds": map(statistics.median, zip(*times, strict=True))}
    )
    table["times import torch"] = table["seconds"] / table["seconds"][0]
    table.attrs["title"] = "Start-up"
    return [table]


def bowl(x, seed):
    return sum((value - 0.3) ** 2 for value in x.values()) + random.Random(seed).gauss(0, 0.1)


def seconds(arguments):
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start
