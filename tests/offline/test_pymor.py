"""The truth model, the reductor and the reduced model under pyMOR's own algorithms."""

import pickle

import numpy as np
import pytest
from pymor.algorithms.error import reduction_error_analysis
from pymor.algorithms.greedy import rb_greedy
from pymor.algorithms.pod import pod
from pymor.core.exceptions import InversionError
from pymor.models.basic import StationaryModel
from pymor.operators.constructions import LincombOperator
from pymor.reductors.basic import StationaryRBReductor
from pymor.reductors.coercive import CoerciveRBReductor

import rbwave
from examples import layered_model, layers, string, string_model, wave_distance

LAYERS = layers(("top", 0.4, [0.9, 1.1]), ("bottom", 0.6, [1.3, 1.4]))
CASES = [({}, {"c": 1.07}), ({"medium": LAYERS}, {"top": 1.07, "bottom": 1.33})]


def test_the_operator_is_affine_in_c_squared():
    fom = rbwave.discretize(string())
    assert type(fom) is StationaryModel and isinstance(fom.operator, LincombOperator)
    assert fom.operator.evaluate_coefficients(fom.parameters.parse({"c": 100000})) == [1.0, 1e10, 1e20]
    with pytest.raises(rbwave.InputError, match="no speed"):
        fom.solve({"c": -1})


@pytest.mark.parametrize(("tables", "parameters"), CASES)
def test_operator_contract(tables, parameters):
    fom = rbwave.discretize(string(**tables))
    mu, space = fom.parameters.parse(parameters), fom.solution_space
    u, v = (space.from_numpy(each) for each in np.random.default_rng(0).normal(size=(2, space.dim, 2)))
    for operator in (
        fom.operator,
        fom.operator.H,
        fom.operator.assemble(mu),
        fom.operator.assemble(mu).H,
        fom.energy_product,
    ):
        np.testing.assert_allclose(operator.apply2(u, v, mu), operator.apply2(v, u, mu).T, rtol=1e-9)
        assert np.all((operator.apply_inverse(operator.apply(u, mu), mu) - u).norm() < 1e-5 * u.norm())
        assert len(operator.apply(space.empty(), mu)) == 0
    outputs = fom.output_functional
    y = outputs.range.from_numpy(np.random.default_rng(1).normal(size=(outputs.range.dim, 2)))
    np.testing.assert_allclose(outputs.apply2(y, u, mu), outputs.apply_adjoint(y, mu).inner(u), rtol=1e-9)
    with pytest.raises(InversionError):
        fom.operator.d_mu(next(iter(parameters))).apply_inverse(u, mu)


@pytest.mark.parametrize("tables", [{}, {"medium": LAYERS}])
def test_the_energy_product_bounds_the_operator_from_below(tables):
    """On the whole space, by a dense eigenvalue problem. The loose bound rests on this."""
    problem = string(domain={"size": [1], "duration": 1, "boundary": "neumann"}, **tables).with_mesh(7, 6)
    fom = rbwave.discretize(problem)
    identity = fom.solution_space.from_numpy(np.eye(fom.order))
    product = fom.energy_product.apply(identity).to_numpy()
    for corner in np.ndindex(*[2] * len(problem.parameters)):
        mu = fom.parameters.parse(
            {name: ends[i] for (name, ends), i in zip(problem.parameters.items(), corner, strict=True)}
        )
        scale = (next(iter(problem.parameters.values()))[corner[0]] / problem.layers[0].low) ** 2
        smallest = np.linalg.eigvals(np.linalg.solve(product, fom.operator.apply(identity, mu).to_numpy())).real.min()
        assert scale <= smallest < 5 * scale


@pytest.mark.parametrize(("tables", "parameters"), CASES)
def test_outputs_and_their_derivatives(tables, parameters):
    fom = rbwave.discretize(string(**tables))
    traces = rbwave.solve(string(**tables), **parameters).traces.values
    np.testing.assert_allclose(fom.output(parameters).reshape(traces.shape), traces, atol=1e-9)
    for name, value in parameters.items():
        above, below = (fom.output(parameters | {name: value + step}) for step in (1e-4, -1e-4))
        np.testing.assert_allclose(fom.output_d_mu(parameters)[name, 0], (above - below) / 2e-4, atol=1e-4)


@pytest.mark.parametrize(("tables", "parameters"), CASES)
@pytest.mark.parametrize("amplitude", [1, 1e-15])
@pytest.mark.slow
def test_a_plain_pymor_training_script(tables, parameters, amplitude):
    problem = string(amplitude=amplitude, **tables)
    fom = rbwave.discretize(problem)
    reductor = rbwave.Reductor(fom)
    training_set = fom.parameters.space(problem.parameters).sample_uniformly(7 if tables else 30)
    result = rb_greedy(fom, reductor, training_set, rtol=1e-2)
    rom = reductor.reduce()
    assert rom.order == result["extensions"] == len(reductor.bases["RB"]) < 25
    error = rbwave.residual_norm(fom, reductor.reconstruct(rom.solve(parameters)), parameters)[0]
    assert error <= rom.estimate_error(parameters)[0] <= 1.05 * error < 0.02 * result["max_errs"][0]
    assert np.linalg.norm(rom.output(parameters) - fom.output(parameters)) < 0.03 * np.linalg.norm(
        fom.output(parameters)
    )


def test_bad_snapshots_leave_the_bound_true():
    fom = rbwave.discretize(string())
    reductor, random = rbwave.Reductor(fom), np.random.default_rng(0)
    for speed in (0.8, 1.0, 1.2):
        snapshot = fom.solve(speed).to_numpy()
        reductor.extend_basis(fom.solution_space.from_numpy(snapshot * (1 + 1e-3 * random.normal(size=snapshot.shape))))
    rom = reductor.reduce()
    for speed in (0.8, 0.93, 1.0):
        error = rbwave.residual_norm(fom, reductor.reconstruct(rom.solve(speed)), speed)[0]
        assert error <= rom.estimate_error(speed)[0] <= 1.01 * error


def test_the_residual_norm_is_the_error():
    fom = rbwave.discretize(string())
    norm = rbwave.solve(string(), c=1).norm
    vectors = fom.solve(1).lincomb(np.array([[0.0, 0.25, 1.0]]))
    np.testing.assert_allclose(rbwave.residual_norm(fom, vectors, 1), [norm, 0.75 * norm, 0], atol=1e-9 * norm)


@pytest.mark.slow
def test_pymors_own_reductors():
    fom = rbwave.discretize(string())
    snapshots = fom.solution_space.empty()
    for speed in np.linspace(0.8, 1.2, 20):
        snapshots.append(fom.solve(speed))
    basis = pod(snapshots, product=fom.energy_product, modes=10)[0]
    plain = StationaryRBReductor(fom, basis, product=fom.energy_product)
    coercive = CoerciveRBReductor(fom, basis, product=fom.energy_product)
    error = rbwave.residual_norm(fom, plain.reconstruct(plain.reduce().solve(0.93)), 0.93)[0]
    assert error < 1e-3
    assert error <= coercive.reduce().estimate_error(0.93)[0] < 100 * error


@pytest.mark.parametrize(
    ("make", "parameters"), [(string_model, {"c": 0.87}), (layered_model, {"soft": 0.93, "hard": 1.41})]
)
def test_the_loaded_rom_is_the_same_model(tmp_path, make, parameters):
    make().save(tmp_path / "model.h5")
    model = rbwave.load(tmp_path / "model.h5")
    rom, answer, traces = model.rom, model.query(**parameters), model.traces(derivatives=True, **parameters)
    assert type(rom) is StationaryModel
    np.testing.assert_allclose(rom.solve(parameters).to_numpy()[:, 0], answer.coefficients, atol=1e-10)
    assert wave_distance(model, parameters)[1] <= rom.estimate_error(parameters)[0] == pytest.approx(answer.error_upper)
    np.testing.assert_allclose(rom.output(parameters)[:, 0], traces.values.ravel(), atol=1e-9)
    for name in parameters:
        np.testing.assert_allclose(
            rom.output_d_mu(parameters)[name, 0][:, 0], traces.derivatives[name].ravel(), atol=1e-7
        )
    assert (
        rom.error_estimator.estimate_error(rom.solution_space.zeros(), rom.parameters.parse(parameters), rom)
        >= answer.norm
    )
    with pytest.raises(rbwave.InputError, match="outside the trained range"):
        rom.estimate_error(dict.fromkeys(parameters, 5.0))


@pytest.mark.slow
def test_visualize_draws_the_wave(tmp_path):
    fom = rbwave.discretize(string())
    solution = fom.solve(0.9)
    fom.visualize(solution, filename=tmp_path / "a.png")
    fom.visualize(solution.copy(), mu=0.9, filename=tmp_path / "b.png")
    assert (tmp_path / "a.png").read_bytes() == (tmp_path / "b.png").read_bytes()
    with pytest.raises(rbwave.InputError, match="mu="):
        fom.visualize(solution.copy())


def test_a_changed_model_is_used_or_refused():
    fom = rbwave.discretize(string())
    solution, norm = fom.solve(1), rbwave.solve(string(), c=1).norm
    doubled = fom.with_(rhs=2 * fom.rhs)
    assert rbwave.residual_norm(doubled, solution, 1)[0] == pytest.approx(norm, rel=1e-8)
    reweighted = fom.operator.with_(coefficients=(2.0, *fom.operator.coefficients[1:]))
    for changed, member in [
        (doubled, "rhs"),
        (fom.with_(operator=2 * fom.operator), "operator"),
        (fom.with_(operator=reweighted), "operator"),
        (fom.with_(operator=fom.operator + fom.energy_product), "operator"),
        (fom.with_(operator=fom.operator.d_mu("c")), "operator"),
        (fom.with_(output_functional=3 * fom.output_functional), "output_functional"),
    ]:
        with pytest.raises(rbwave.InputError, match=f"{member} was changed"):
            rbwave.Reductor(changed)
        if member == "operator":
            with pytest.raises(rbwave.InputError, match="operator was changed"):
                rbwave.residual_norm(changed, solution, 1)
    harmless = fom.with_(
        name="other", operator=fom.operator.with_(solver=rbwave.solver("sparse")), output_functional=None
    )
    reductor = rbwave.Reductor(harmless)
    reductor.extend_basis(solution)
    assert reductor.reduce().dim_output == 0 and rbwave.residual_norm(harmless, solution, 1)[0] < 1e-8 * norm


def test_pymors_error_analysis_and_pickling():
    fom = rbwave.discretize(string())
    reductor = rbwave.Reductor(fom)
    for speed in (0.8, 1.0, 1.2, 0.9):
        reductor.extend_basis(fom.solve(speed))
    rom, points = reductor.reduce(), [fom.parameters.parse(speed) for speed in (0.85, 1.13)]
    found = reduction_error_analysis(rom, fom, reductor, test_mus=points, basis_sizes=[0, 2, 4], error_estimator=True)
    copy = pickle.loads(pickle.dumps(reductor))
    for column, size in enumerate([0, 2, 4]):
        reduced = copy.reconstruct(copy.reduce({"RB": size}).solve(points[0]))
        error = rbwave.residual_norm(copy.fom, reduced, points[0])[0]
        assert error <= np.ravel(found["error_estimates"][0, column])[0] <= 1.01 * error
    with pytest.raises(rbwave.InputError, match="0 to 4"):
        reductor.reduce(5)
