"""A local loss of stiffness in a steel part with a hole, found from two sensors. It needs the extra [fem].

The units are mm, µs, MHz, GPa and g/cm³.

python demos/elastic_part.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import skfem
from scipy.spatial import Delaunay
from skfem.helpers import dot
from skfem.models.elasticity import linear_elasticity

import rbwave
from finite_differences import with_noise

LENGTH, HEIGHT, RADIUS, CENTER = 100.0, 40.0, 8.0, np.array([50.0, 20.0])
YOUNG, POISSON, DENSITY = 210.0, 0.3, 7.85
SENSORS = {"before": (70.0, HEIGHT), "behind": (30.0, HEIGHT)}


def in_patch(x: np.ndarray) -> np.ndarray:
    """The ligament above the hole, which may have been weakened."""
    return (np.abs(x[0] - CENTER[0]) < 10) & (x[1] > 30)


def mesh_part(cells_per_cm: int) -> skfem.MeshTri:
    spacing = 10 / cells_per_cm
    axes = [np.linspace(0, side, round(side / spacing) + 1) for side in (LENGTH, HEIGHT)]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    angles = np.linspace(0, 2 * np.pi, round(4 * np.pi * RADIUS / spacing), endpoint=False)
    rim = CENTER + RADIUS * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    points = np.vstack([grid[np.linalg.norm(grid - CENTER, axis=1) > RADIUS + 0.4 * spacing], rim])
    triangles = Delaunay(points).simplices
    outside = (triangles < len(points) - len(rim)).any(axis=1)
    return skfem.MeshTri(points.T.copy(), triangles[outside].T.copy())


def part(cells_per_cm: int, frequency: float = 0.06) -> tuple[rbwave.MatrixProblem, skfem.Basis, np.ndarray]:
    """Plane stress, clamped on the left and tapped on the right. Also the basis, and its free unknowns."""
    mesh, element = mesh_part(cells_per_cm), skfem.ElementVector(skfem.ElementTriP2())
    basis = skfem.Basis(mesh, element)
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
    elasticity = linear_elasticity(YOUNG * POISSON / (1 - POISSON**2), YOUNG / (2 + 2 * POISSON))
    mass, sound, weak = (
        matrix[free][:, free]
        for matrix in (
            skfem.BilinearForm(lambda u, v, _: DENSITY * dot(u, v)).assemble(basis),
            elasticity.assemble(basis.with_elements(lambda x: ~in_patch(x))),
            elasticity.assemble(basis.with_elements(in_patch)),
        )
    )
    tap = skfem.LinearForm(lambda v, _: -v[0]).assemble(basis.boundary(lambda x: x[0] == LENGTH))
    receivers = []
    for name, place in SENSORS.items():
        vector = basis.zeros()
        vector[basis.nodal_dofs[1, np.linalg.norm(mesh.p.T - place, axis=1).argmin()]] = 1.0
        receivers.append({"name": name, "vector": vector[free]})
    problem = rbwave.MatrixProblem(
        name="Steel part with a hole",
        units={"length": "mm", "time": "us"},
        parameters={"steel": (0.95, 1.05), "patch": (0.5, 1.0)},
        mass=mass,
        stiffness=[("steel", sound), ("steel * patch", weak)],
        damping=0.01 * mass,
        duration=80.0,
        source=[{"vector": tap[free], "wavelet": "ricker", "frequency": frequency}],
        receiver=receivers,
        discretization={"accuracy": 1e-3},
    )
    return problem, basis, free


def main(folder: Path) -> None:
    import matplotlib.pyplot as plt

    folder.mkdir(parents=True, exist_ok=True)
    problem, basis, free = part(3)
    model = rbwave.train(problem, tol=1e-3, progress=True)
    print(model, "from", len(free), "unknowns and", model.problem.steps, "time steps")

    # The "measurement" is a solve on a finer mesh, with noise.
    true = {"steel": 1.013, "patch": 0.72}
    finer = rbwave.solve(part(5)[0], **true).traces
    measured = with_noise({"t": finer.times, **dict(zip(finer.names, finer.values, strict=True))}, level=0.05)
    fit = model.fit(measured)
    for name, value in true.items():
        low, high = fit.ranges[name]
        print(f"{name}: true {value}, fitted {fit.parameters[name]:.4f}, within {low:.4f} to {high:.4f}")

    figure, axes = plt.subplot_mosaic([["part", name] for name in SENSORS], figsize=(12, 4), layout="constrained")
    displacement, mesh = basis.zeros(), basis.mesh
    displacement[free] = rbwave.solve(model.problem, **fit.parameters).field.state(38.0)[0]
    along = displacement[basis.nodal_dofs[0]]
    limit = np.abs(along).max()
    axes["part"].tripcolor(*mesh.p, mesh.t.T, along, shading="gouraud", cmap="RdBu_r", vmin=-limit, vmax=limit)
    axes["part"].triplot(*mesh.p, mesh.t.T[in_patch(mesh.p[:, mesh.t].mean(axis=1))], color="0.2", linewidth=0.4)
    axes["part"].set(aspect=1, xlabel="x (mm)", ylabel="y (mm)", title="Displacement along x at 38 µs, and the patch")
    axes["part"].set(xlim=(-1, LENGTH + 1), ylim=(-1, HEIGHT + 7))
    fitted, intact = (model.traces(**fit.parameters | change).values for change in ({}, {"patch": 1.0}))
    for number, (name, place) in enumerate(SENSORS.items()):
        axes["part"].plot(*place, "kv")
        axes["part"].annotate(name, place, xytext=(0, 7), textcoords="offset points", ha="center")
        axes[name].plot(measured["t"], measured[name], color="0.7", label="measured")
        axes[name].plot(finer.times, fit.scale * fitted[number], linewidth=1, label="best fit")
        axes[name].plot(finer.times, fit.scale * intact[number], "--", linewidth=1, label="if intact")
        axes[name].set(xlabel="t (µs)", ylabel=f"{name} (mm)")
    axes["before"].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    figure.savefig(folder / "part.png", dpi=110)
    print("The picture is in", folder)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "elastic-results"))
