"""Training on a problem with no symmetry, at 16.8 and at 268 million unknowns."""

from pathlib import Path

from measuring import PROBLEMS, edited, show, trained


def run(folder: Path) -> None:
    fine, costs = edited(folder, "offcentre_3d", "= 64", "= 128"), []
    for path, time, memory in ((PROBLEMS / "offcentre_3d.toml", 60, 1.5), (fine, None, 4)):
        _, process, info = trained(folder, path, 1e-3)
        show(f"offcentre_3d, {info['unknowns']:,} unknowns: rbwave train", process.seconds, "s", most=time)
        show("  memory", process.gigabytes, "GB", most=memory)
        show("  N", info["size"])
        show("  M", info["enclosure_size"])
        costs.append(process.seconds / info["unknowns"] / info["enclosure_size"] ** 2)
    show("growth of the time over that of unknowns x M^2", costs[1] / costs[0], "x", most=1)
