"""Oracles from the things that people have. They are partials, not closures, so they pickle."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._accuracy import Accuracy, unpack
from .._core import OracleError
from .._types import Array, Inexact, require_callable, size


def finite_differences(
    fun: Inexact, *, value_error: float, smoothness: float
) -> Callable[..., tuple[float, Array, Accuracy]]:
    """A first-order oracle from values alone, at d + 1 calls of `fun` for each query.

    `fun` is within a = `value_error` of an L-smooth f. Forward differences with step h err by
    at most Lh/2 + 2a/h in each entry, which is least, 2√(aL), at h = 2√(a/L). Each answer
    carries its `Accuracy`, computed from the steps as they were rounded.
    """
    require_callable("fun", fun)
    error = size("value_error", value_error, positive=True)
    smoothness = size("smoothness", smoothness, positive=True)
    return partial(_differences, fun, error, smoothness)


def _differences(
    fun: Inexact, error: float, smoothness: float, x: Any, *args: Any
) -> tuple[float, Array, Accuracy]:
    point = np.array(x, dtype=np.float64)
    moved = np.maximum(point + 2 * math.sqrt(error / smoothness), np.nextafter(point, np.inf))
    value, rises = float(fun(point.copy(), *args)), np.zeros(point.shape)
    for index in np.ndindex(point.shape) if math.isfinite(value) else ():
        probe = point.copy()
        probe[index] = moved[index]
        rises[index] = float(fun(probe, *args)) - value
    steps = moved - point
    errors = smoothness * steps / 2 + 2 * error / steps
    return value, rises / steps, Accuracy(error, float(np.linalg.norm(errors)))


def maximize(fun: Inexact) -> Callable[..., tuple[Any, Any, Accuracy | None]]:
    """The oracle of −f, from one of a concave f. Minimising it maximises f.

    An accuracy carries over. `Accuracy.minorant` then says that the plane is above f, as that
    of an inexactly solved Lagrangian subproblem is. A certificate's bounds change sign:
    f(x) ≥ −upper, and the maximum is at most −lower.
    """
    require_callable("fun", fun)
    return partial(_negated, fun)


def _negated(fun: Inexact, x: Any, *args: Any) -> tuple[Any, Any, Accuracy | None]:
    value, gradient, accuracy = unpack(fun(x, *args))
    # Multiplying by a float also negates unsigned integers and booleans.
    slope = None if gradient is None else -1.0 * np.asarray(gradient)
    return -1.0 * np.asarray(value), slope, accuracy


def separation_from_constraints(*constraints: Inexact) -> Callable[[Any], Any]:
    """A separation oracle for {x : h(x) ≤ 0 for each convex h}, from `h(x) -> (value, gradient)`.

    It answers with the gradient of the most violated constraint. The values must have the
    right sign. A gradient error of c moves the unit normal by at most 2c/‖∇h(x)‖.
    """
    for constraint in constraints:
        require_callable("each constraint", constraint)
    return partial(_most_violated, constraints)


def _most_violated(constraints: tuple[Inexact, ...], x: Any) -> Any:
    worst, normal = 0.0, None
    for index, constraint in enumerate(constraints):
        value, gradient, _ = unpack(constraint(np.array(x, dtype=np.float64)))
        if math.isnan(value):
            raise OracleError(f"the value of constraint {index} is NaN")
        if value > worst:
            worst, normal = float(value), np.array(gradient)
    return normal


def torch_oracle(
    fun: Inexact, *, dtype: Any = None, device: Any = None
) -> Callable[..., tuple[float, Array]]:
    """An oracle from a function of a PyTorch tensor, by autograd.

    x becomes a tensor of `dtype`, which is `torch.get_default_dtype()` unless given. The
    gradients of a model's own parameters are left alone.
    """
    require_callable("fun", fun)
    return partial(_autograd, fun, dtype, device)


def _autograd(fun: Inexact, dtype: Any, device: Any, x: Any, *args: Any) -> tuple[float, Array]:
    import torch

    kind = dtype or torch.get_default_dtype()
    point = torch.tensor(np.array(x), dtype=kind, device=device, requires_grad=True)
    with torch.enable_grad():
        value = fun(point, *args)
        (gradient,) = torch.autograd.grad(value, point)
    return value.item(), gradient.cpu().double().numpy()
