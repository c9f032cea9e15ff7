"""Reading a capture of 10 million samples in two channels, against NumPy's reader of plain tables."""

from pathlib import Path

import numpy as np

from measuring import python, show

SAMPLES, BLOCK = 10_000_000, 100_000
#: The header, a row, and the decimal mark.
LAYOUTS = {
    "times and values": ("Time,CH1,CH2\n(s),(V),(mV)\n", "{1:.8e},{2:.5e},{3:.5e}\n", "."),
    "a counter": ("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,0,1e-9\n", "{0},{2:.5e},{3:.5e},\n", "."),
    "decimal commas": ("Time;CH1;CH2\n", "{1:.8e};{2:.5e};{3:.5e}\n", ","),
    "times with too few digits": ("t,CH1,CH2\n", "{1:.5e},{2:.5e},{3:.5e}\n", "."),
}
_READ = f"import rbwave, sys; assert rbwave.read_traces(sys.argv[1]).values.shape == (2, {SAMPLES})"
_REFUSE = """
import rbwave, sys
try:
    rbwave.read_traces(sys.argv[1])
except rbwave.InputError as error:
    print(error)
"""


def write_capture(path: Path, header: str, row: str, mark: str) -> None:
    noise = np.random.default_rng(0).normal(size=(BLOCK, 2)).tolist()
    with path.open("w") as stream:
        stream.write(header)
        for first in range(0, SAMPLES, BLOCK):
            stream.write(
                "".join(row.format(n, 1e-9 * n, *pair) for n, pair in enumerate(noise, first)).replace(".", mark)
            )


def run(folder: Path) -> None:
    path, plain = folder / "capture.csv", 0.0
    for name, layout in LAYOUTS.items():
        write_capture(path, *layout)
        plain = (
            plain
            or python("-c", "import numpy, sys; numpy.loadtxt(sys.argv[1], delimiter=',', skiprows=2)", path).seconds
        )
        process = python("-c", _READ, path)
        show(f"{name}, {path.stat().st_size / 1e6:.0f} MB: read_traces", process.seconds, "s", most=10)
        show("  over numpy.loadtxt on the first layout", process.seconds / plain, "x")
        show("  memory", process.gigabytes, "GB", most=1)
    with path.open("rb+") as stream:
        stream.truncate(2**31 + 1)
    process = python("-c", _REFUSE, path)
    assert "larger than" in process.output
    show("refusal of a file past the limit", process.seconds, "s", most=1)
    path.unlink()
