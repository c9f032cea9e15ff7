import csv
import runpy
import sys

import pytest

import rbwave
from examples import ROOT, named
from paper.radial import Radial


@pytest.mark.slow
def test_the_quick_mode(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["reproduce_paper.py", "--quick", "-o", str(tmp_path)])
    runpy.run_path(str(ROOT / "demos" / "reproduce_paper.py"), run_name="__main__")
    assert len(list(tmp_path.glob("*.png"))) == 6

    def column(table, name, **where):
        with (tmp_path / f"{table}.csv").open() as stream:
            return [float(row[name]) for row in csv.DictReader(stream) if where.items() <= row.items() and row[name]]

    assert column("ode", "inf-sup") == pytest.approx([1] * 18)
    for conditions in ("boundary", "initial"):
        for pair, gain, growth in (("1*/3", 2, 16), ("1/3", 2, 4), ("2/4", 4, 4)):
            errors, numbers = (column("ode", name, conditions=conditions, pair=pair) for name in ("error", "condition"))
            assert (errors[1] / errors[2], numbers[2] / numbers[1]) == pytest.approx((gain, growth), rel=0.1)

    assert column("conditions", "N_t")[-1] > 1e10 and column("conditions", "M~_t")[-1] > 1e8
    assert min(column("equivalence", "space min")) > 0.75 and column("equivalence", "time min")[-1] < 1e-15
    assert column("trial_spaces", "optimal inf-sup") == pytest.approx([1] * 9)
    assert column("trial_spaces", "spline inf-sup")[-1] < 1e-3
    assert column("trial_spaces", "optimal error", cells="16", steps="16") == pytest.approx([0.082527], rel=1e-4)

    for case, space_time, stepped in (("1", 0.013068, 0.00681), ("2", 0.060548, 0.05630)):
        errors = column("cases", "error", case=case, degree="2", cells="8")
        assert errors == pytest.approx([space_time] * (len(errors) - 1) + [stepped], rel=1e-3) and len(errors) >= 7


@pytest.mark.parametrize(("shape", "norm"), [("cone", 0.04093307), ("ball", 0.12944173)])
@pytest.mark.slow
def test_both_distances_to_the_radial_solution_agree(shape, norm):
    exact, solution = Radial(shape, 0.2), rbwave.solve(named(f"{shape}_3d").with_mesh(8, 8, degree=5), c=0.2)
    assert exact.norm() == pytest.approx(norm, rel=1e-6)
    assert exact.distance_by_quadrature(solution) == pytest.approx(exact.distance_by_duality(solution), rel=5e-3)
