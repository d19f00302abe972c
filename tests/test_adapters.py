import pickle

import nlopt
import numpy as np
import pytest
from scipy.optimize import minimize

from exactify import (
    Accuracy,
    Ball,
    OracleError,
    SmoothExtension,
    adapters,
    testing,
    wrap,
    wrap_separation,
)

from .problems import quadratic, square

CENTER = np.array([1.0, -2.0])
BOWL = quadratic(CENTER, np.array([0.3, 1.0]))
SMALL = Accuracy(1e-5, 1e-5)


@pytest.mark.parametrize("name", ["L-BFGS-B", "BFGS", "CG", "SLSQP", "TNC"])
def test_scipy_method(name):
    method, steps = adapters.scipy_method(name, smoothness=2), []
    result = minimize(
        testing.perturb(BOWL, SMALL),
        [5, 5],
        jac=True,
        method=method,
        callback=lambda x: steps.append(x),
    )
    assert result.success
    assert steps
    assert BOWL(result.x)[0] < 1e-3
    assert result.oracle.value(result.x) == result.fun


def test_scipy_method_passes_everything_on():
    def fun(x, lift):
        return BOWL(x)[0] + lift, BOWL(x)[1], SMALL

    method = adapters.scipy_method("SLSQP")
    above = {"type": "ineq", "fun": lambda x: x[1]}
    result = minimize(
        fun,
        [5, 5],
        args=(7,),
        jac=True,
        method=method,
        bounds=[(2, 9), (-9, 9)],
        constraints=above,
        tol=1e-10,
    )
    np.testing.assert_allclose(result.x, [2, 0], atol=1e-6)
    assert result.oracle.certificate(result.x, Ball(9)).upper == pytest.approx(9.15, abs=1e-4)
    apart = minimize(
        lambda x: BOWL(x)[0],
        [5, 5],
        jac=lambda x: BOWL(x)[1],
        method=method,
        options={"maxiter": 1},
    )
    assert apart.nit == 1
    with pytest.raises(ValueError, match="jac"):
        minimize(lambda x: x @ x, [5, 5], method=method)


@pytest.mark.parametrize("algorithm", [nlopt.LD_LBFGS, nlopt.LD_MMA, nlopt.LN_NELDERMEAD])
def test_nlopt(algorithm):
    def overwrites_x(x):
        x -= CENTER
        return np.float32(x @ x / 2), x

    optimiser = nlopt.opt(algorithm, 2)
    optimiser.set_min_objective(adapters.nlopt_objective(overwrites_x))
    optimiser.set_xtol_abs(1e-7)
    np.testing.assert_allclose(optimiser.optimize([5, 5]), CENTER, atol=1e-4)


@pytest.mark.parametrize("origin", [0.0, 1e15])
def test_finite_differences_are_as_accurate_as_they_say(origin):
    random = np.random.default_rng(0)

    def value(x):
        return square(x - origin)[0] + random.choice([-1e-6, 1e-6])

    oracle, ratios = adapters.finite_differences(value, value_error=1e-6, smoothness=1), []
    for x in origin + random.uniform(-1, 1, (100, 2, 1)):
        _, gradient, accuracy = oracle(x)
        ratios.append(np.linalg.norm(gradient - (x - origin)) / accuracy.gradient)
    assert 0.99 < max(ratios) <= 1 + 1e-9
    assert origin or accuracy.gradient == pytest.approx(2 * np.sqrt(2e-6))


def test_maximize():
    oracle = wrap(adapters.maximize(lambda x: (3 - x[0] ** 2, [-2 * x[0]], Accuracy.minorant(0.5))))
    certificate = oracle.certificate([0.0], Ball(1))
    assert (-certificate.upper, -certificate.lower) == pytest.approx((2.5, 3))


def test_separation_from_constraints():
    separation = wrap_separation(
        adapters.separation_from_constraints(
            lambda x: (x @ x - 4, 2 * x), lambda x: (x[0] - 1, [3, 0])
        )
    )
    assert separation([1, 1]) is None
    assert separation([1.5, 0]).tolist() == [1, 0]
    assert separation([0, 5]).tolist() == [0, 1]
    with pytest.raises(OracleError, match="constraint 0 is NaN"):
        adapters.separation_from_constraints(lambda x: (np.nan, x))([1.0])


@pytest.mark.torch
def test_torch():
    torch = pytest.importorskip("torch")
    weight = torch.tensor(2.0, requires_grad=True)
    inexact = adapters.torch_oracle(lambda x: weight * torch.cosh(x - 0.1).sum())
    with torch.no_grad():
        value, gradient = wrap(inexact)(np.ones((2, 1)))
    assert value == pytest.approx(4 * np.cosh(0.9), rel=1e-6)
    np.testing.assert_allclose(gradient, np.full((2, 1), 2 * np.sinh(0.9)), rtol=1e-6)
    assert weight.grad is None
    precise = adapters.torch_oracle(lambda x: (x**2).sum(), dtype=torch.float64)
    assert precise([0.1])[0] == 0.1**2


def test_a_scipy_method_can_be_used_again():
    method = adapters.scipy_method("BFGS", extension=SmoothExtension(4))
    for center in CENTER, -CENTER:
        result = minimize(quadratic(center, np.ones(2)), [0, 0], jac=True, method=method)
        np.testing.assert_allclose(result.x, center, atol=1e-4)


def test_builders_compose_and_pickle():
    rising = adapters.finite_differences(np.sum, value_error=1e-12, smoothness=1)
    oracle = wrap(testing.perturb(adapters.maximize(rising), SMALL))
    assert pickle.loads(pickle.dumps(oracle)).value([1, 2]) == pytest.approx(-3, abs=2e-5)
    separation = wrap_separation(adapters.separation_from_constraints(rising))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(separation))([1, 1]), 0.5**0.5)
