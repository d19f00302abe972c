"""Does `denoise=True` help PyTorch's and JAX's own L-BFGS? Run `make study-frameworks`.

Softmax regression with a small ridge, on the handwritten digits that scikit-learn ships (Alpaydin
and Kaynak). The parameters are float32, and the loss is computed in float16 or in float32. Each
optimiser has its default line search and tolerances, and at most `ITERATIONS` iterations. A cell
has the geometric mean of the true error, and the median number of evaluations of the loss.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax
from sklearn.datasets import load_digits

from exactify import adapters
from reference.traces import Array

SEEDS, ITERATIONS, RIDGE = range(5), 100, 1e-3


class Digits(NamedTuple):
    """The images have a last entry of 1, for the bias, and the targets are one-hot."""

    images: Array
    targets: Array

    @classmethod
    def load(cls) -> "Digits":
        pixels, labels = load_digits(return_X_y=True)
        return cls(np.column_stack([pixels / 16, np.ones(len(pixels))]), np.eye(10)[labels])

    def exact(self, x: Array) -> tuple[float, Array]:
        x = np.asarray(x, dtype=float).ravel()
        logs = log_softmax(self.images @ x.reshape(-1, 10), axis=1)
        slope = self.images.T @ (np.exp(logs) - self.targets) / len(logs)
        value = -(logs * self.targets).sum() / len(logs) + RIDGE / 2 * x @ x
        return value, slope.ravel() + RIDGE * x

    def minimum(self) -> float:
        options = {"ftol": 0, "gtol": 1e-10, "maxcor": 50}
        return minimize(
            self.exact, start(0).ravel(), jac=True, method="L-BFGS-B", options=options
        ).fun


def start(seed: int) -> Array:
    return np.random.default_rng(seed).uniform(-1 / 8, 1 / 8, (65, 10))


def with_torch(digits: Digits, seed: int, precision: str, wrapped: bool) -> tuple[Array, int]:
    import torch

    kind, evaluations = getattr(torch, precision), 0
    images, labels = torch.tensor(digits.images, dtype=kind), torch.tensor(digits.targets.argmax(1))
    weights = torch.tensor(start(seed), dtype=torch.float32, requires_grad=True)
    optimiser = torch.optim.LBFGS([weights], max_iter=ITERATIONS, line_search_fn="strong_wolfe")

    def closure() -> Any:
        nonlocal evaluations
        evaluations += 1
        optimiser.zero_grad()
        cast = weights.to(kind)
        loss = torch.nn.functional.cross_entropy(images @ cast, labels)
        loss = loss + RIDGE / 2 * cast.square().sum()
        loss.backward()
        return loss.detach()

    optimiser.step(adapters.torch_closure([weights], closure, denoise=True) if wrapped else closure)
    return weights.detach().numpy(), evaluations


def with_optax(digits: Digits, seed: int, precision: str, wrapped: bool) -> tuple[Array, int]:
    """optax has no test of convergence, so this has PyTorch's test of the gradient."""
    import jax
    import jax.numpy as jnp
    import optax

    images, labels = jnp.asarray(digits.images, precision), digits.targets.argmax(1)

    def loss(weights: Any) -> Any:
        cast = weights.astype(precision)
        entropies = optax.softmax_cross_entropy_with_integer_labels(images @ cast, labels)
        return (entropies.mean() + RIDGE / 2 * jnp.square(cast).sum()).astype("float32")

    fun = adapters.jax_function(loss, denoise=True) if wrapped else loss
    optimiser = optax.lbfgs()

    @jax.jit
    def step(weights: Any, state: Any) -> tuple[Any, Any]:
        value, slope = optax.value_and_grad_from_state(fun)(weights, state=state)
        update, state = optimiser.update(
            slope, state, weights, value=value, grad=slope, value_fn=fun
        )
        return optax.apply_updates(weights, update), state

    weights, evaluations = jnp.asarray(start(seed), "float32"), 1
    state = optimiser.init(weights)
    for _ in range(ITERATIONS):
        weights, state = step(weights, state)
        evaluations += int(optax.tree.get(state, "num_linesearch_steps"))
        if jnp.abs(optax.tree.get(state, "grad")).max() <= 1e-7:
            break
    return np.asarray(weights), evaluations


OPTIMISERS: dict[str, Callable[..., tuple[Array, int]]] = {
    "torch.optim.LBFGS": with_torch,
    "optax.lbfgs": with_optax,
}


def main() -> None:
    digits = Digits.load()
    minimum = digits.minimum()
    print("| Optimiser | Loss | Raw | `denoise=True` |\n| --- | --- | --- | --- |")
    for name, optimiser in OPTIMISERS.items():
        for precision in "float16", "float32":
            cells = []
            for wrapped in False, True:
                runs = [optimiser(digits, seed, precision, wrapped) for seed in SEEDS]
                errors = [digits.exact(x)[0] - minimum for x, _ in runs]
                calls = np.median([count for _, count in runs])
                cells.append(f"{np.exp(np.log(errors).mean()):.1e} ({calls:.0f})")
            print(f"| `{name}` | {precision} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
