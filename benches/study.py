"""Does wrapping help smooth solvers? Run `python -m benches.study`.

Every solver runs with its default settings on every setting and seed, raw and behind each
extension. The tables give the share of runs that report convergence, and the medians of the
true error (as a share of the error at the start) and of the calls that reach the oracle.
"""

import itertools
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import cg
from sklearn.datasets import load_breast_cancer

import exactify
from exactify import Accuracy, solvers, testing
from reference.runners import with_nlopt, with_scipy
from reference.traces import Array, Function

SEEDS, DIMENSION, MOST_CALLS = range(5), 30, 2000
SCALES = np.geomspace(1, 0.02, DIMENSION)


class Problem(NamedTuple):
    """The mean of `loss` over the residuals rows·x − targets, plus a small ridge."""

    rows: Array
    targets: Array
    loss: Callable[[Array], tuple[Array, Array]]
    #: The greatest second derivative of the loss.
    bend: float

    def oracle(self, dtype: type, x: Array) -> tuple[float, Array]:
        rows, x = self.rows.astype(dtype), x.astype(dtype)
        values, slopes = self.loss(rows @ x - self.targets.astype(dtype))
        value = float(values.mean()) + 5e-5 * float(x.astype(float) @ x)
        return value, (slopes @ rows).astype(float) / len(rows) + 1e-4 * x.astype(float)

    def smoothness(self) -> float:
        return self.bend * np.linalg.norm(self.rows, 2) ** 2 / len(self.rows) + 1e-4


def logistic(margins: Array) -> tuple[Array, Array]:
    return np.logaddexp(0, -margins), (np.tanh(margins / 2) - 1) / 2


def problems(random: np.random.Generator) -> Iterator[Problem]:
    rows = random.standard_normal((200, DIMENSION)) * SCALES
    scores = rows @ (2 * random.standard_normal(DIMENSION)) + random.logistic(size=200)
    yield Problem(rows * np.sign(scores)[:, None], np.zeros(200), logistic, 0.25)
    yield Problem(rows, scores, lambda residuals: (residuals**2 / 2, residuals), 1.0)
    # The Wisconsin breast cancer data (Wolberg, Street and Mangasarian), which scikit-learn ships.
    features, labels = load_breast_cancer(return_X_y=True)
    signed = (features - features.mean(axis=0)) / features.std(axis=0) * (2 * labels[:, None] - 1)
    yield Problem(
        signed[random.choice(len(signed), 200, replace=False)], np.zeros(200), logistic, 0.25
    )


class Setting(NamedTuple):
    name: str
    exact: Function
    #: Makes the inexact oracle afresh.
    make: Callable[[], Function]
    alpha: float


def inner_solve(random: np.random.Generator) -> Setting:
    """Generalised least squares, ½ rᵀC⁻¹r, with C⁻¹r from conjugate gradients stopped at 1%."""
    rows, targets = random.standard_normal((60, DIMENSION)) * SCALES, random.standard_normal(60)
    covariance = 0.9 ** np.abs(np.subtract.outer(np.arange(60), np.arange(60)))

    def oracle(solve: Callable[[Array], Array], x: Array) -> tuple[float, Array]:
        residuals = rows @ x - targets
        dual = solve(residuals)
        return dual @ residuals - dual @ covariance @ dual / 2, dual @ rows

    inverse = np.linalg.inv(covariance)
    early = partial(oracle, lambda residuals: cg(covariance, residuals, rtol=1e-2)[0])
    return Setting(
        "inner solve",
        partial(oracle, inverse.dot),
        lambda: early,
        np.linalg.norm(rows.T @ inverse @ rows, 2),
    )


def settings(seed: int) -> Iterator[Setting]:
    random = np.random.default_rng(seed)
    for problem in problems(random):
        exact, alpha = partial(problem.oracle, np.float64), problem.smoothness()
        yield Setting(
            "injected",
            exact,
            partial(testing.perturb, exact, Accuracy(1e-3, 2e-5), seed=seed),
            alpha,
        )
        for dtype in np.float32, np.float16:
            yield Setting(dtype.__name__, exact, partial(partial, problem.oracle, dtype), alpha)
    yield inner_solve(random)


def with_accelerated(oracle: Function, start: Array) -> tuple[bool, Array]:
    solution = solvers.accelerated(oracle, start, iterations=MOST_CALLS, tolerance=1e-5)
    return solution.status == "converged", solution.x


SOLVERS = {
    **{f"SciPy {name}": partial(with_scipy, name) for name in ("L-BFGS-B", "BFGS", "CG", "SLSQP")},
    "NLopt L-BFGS": with_nlopt,
    "accelerated": with_accelerated,
}
WRAPPERS: dict[str, Callable[[float, float], Any]] = {
    "raw": lambda alpha, eta: None,
    "Lipschitz": lambda alpha, eta: exactify.LipschitzExtension(),
    "Smooth, L = 2α": lambda alpha, eta: exactify.SmoothExtension(2 * alpha),
    "Monte Carlo, minimal": lambda alpha, eta: exactify.MonteCarloExtension(
        alpha=alpha, eta=eta, horizon=MOST_CALLS, schedule="minimal", samples=256
    ),
}


class OutOfCalls(Exception):
    pass


def run(
    solver: Callable[..., tuple[bool, Array]], inexact: Function, extension: Any
) -> tuple[bool, Array, int]:
    """A run that uses up its calls has not converged, and ends at its lowest raw value."""
    seen: list[tuple[float, Array]] = []

    def counted(x: Array) -> tuple[float, Array]:
        if len(seen) == MOST_CALLS:
            raise OutOfCalls
        value, gradient = inexact(x)
        seen.append((value, x.copy()))
        return value, gradient

    try:
        oracle = counted if extension is None else exactify.wrap(counted, extension=extension)
        return *solver(oracle, np.zeros(DIMENSION)), len(seen)
    except (OutOfCalls, exactify.OracleError):
        return False, min(seen, key=lambda each: each[0])[1], len(seen)


def main() -> None:
    warnings.simplefilter("ignore")
    results: dict[tuple[str, str], list[tuple[bool, float, int]]] = {}
    for name, exact, make, alpha in itertools.chain.from_iterable(map(settings, SEEDS)):
        start = np.zeros(DIMENSION)
        best = minimize(exact, start, jac=True, method="BFGS", options={"gtol": 1e-10})
        # Monte Carlo needs η: the largest value error on the way from the start to the minimum.
        sample = make()
        eta = max(
            abs(sample(share * best.x)[0] - exact(share * best.x)[0])
            for share in np.linspace(0, 1, 20)
        )
        for solver, wrapper in itertools.product(SOLVERS, WRAPPERS):
            converged, x, calls = run(SOLVERS[solver], make(), WRAPPERS[wrapper](alpha, eta))
            error = (exact(x)[0] - best.fun) / (exact(start)[0] - best.fun)
            for group in [name] if name == "float32" else [name, solver]:
                results.setdefault((group, wrapper), []).append((converged, error, calls))
    for title, groups in (
        ("Oracle", ["injected", "float16", "inner solve", "float32"]),
        ("Solver (without float32)", SOLVERS),
    ):
        print(f"\n| {title} | {' | '.join(WRAPPERS)} |\n|{' --- |' * (1 + len(WRAPPERS))}")
        for group in groups:
            runs = [np.array(results[group, wrapper]).T for wrapper in WRAPPERS]
            cells = [
                f"{ok.mean():.0%}, {np.median(errors):.0e}, {np.median(calls):.0f}"
                for ok, errors, calls in runs
            ]
            print(f"| {group} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
