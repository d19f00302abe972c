"""Every way into the library reads an array in the same way."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from exactify import LipschitzExtension, OracleError, SetExtension, wrap, wrap_separation

from .problems import square

X = np.array([1.0, 2.0, 3.0])
SERIES = pd.Series(X, list("abc"))
FRAME = pd.DataFrame([[1.0, 2.0], [3.0, 4.0]], index=["p", "q"], columns=["u", "v"])

#: Each takes `fun` to an oracle that should give the same answers.
ROUTES = {
    "wrap": wrap,
    "jac": lambda f: wrap(lambda x: f(x)[0], jac=lambda x: f(x)[1]),
    "update": lambda f: lambda x: LipschitzExtension().update(x, *f(x)),
}
route = pytest.mark.parametrize("route", ROUTES.values(), ids=list(ROUTES))


@route
@pytest.mark.parametrize(
    ("x", "value", "gradient", "cause"),
    [
        (X, np.ma.masked, X, "masked"),
        (X, np.ma.array([1.0], mask=True), X, "masked"),
        (X, 1.0, np.ma.array(X, mask=[0, 1, 0]), "masked"),
        (X, 1.0, [1.0, np.ma.masked, 3.0], "masked"),
        (np.ones((1, 3)), 1.0, [np.ma.array(X, mask=[0, 1, 0])], "masked"),
        (X, "1", X, "dtype"),
        (X, 1.0, X + 0j, "complex"),
        (X, X, X, r"value has shape \(3,\)"),
        (X, 1.0, None, "None"),
        (X, 1.0, {"w": X}, "jax_function"),
        (X, 1.0, [X[:2], X[2:]], "torch_closure"),
        (np.ones((2, 3)), 1.0, np.ones((3, 2)), r"\(3, 2\).*\(2, 3\)"),
        (SERIES, 1.0, pd.Series(X, list("abd")), "labels"),
        (SERIES, 1.0, pd.Series(X, list("aab")), "labels"),
        (FRAME, 1.0, FRAME.T, "labels"),
        # The gradient's index may be labels or positions, and the two readings differ.
        (pd.Series(X, [2, 0, 1]), 1.0, pd.Series(X), "labels"),
    ],
)
def test_what_could_be_misread_is_refused(route, x, value, gradient, cause):
    with pytest.raises(OracleError, match=cause):
        route(lambda x: (value, gradient))(x)


@route
@pytest.mark.parametrize(
    ("x", "gradient"),
    [
        (X, sparse.csr_matrix(X)),
        (X, sparse.coo_array(X[:, None])),
        (X, np.ma.array(X)),
        (X, [np.float16(1), np.array(2), 3]),
        (X, SERIES),
        (SERIES, X),
        (SERIES, SERIES[::-1]),
        (SERIES, SERIES[::-1].to_frame()),
        (SERIES, pd.Series(X)),
        (pd.Series(X), pd.Series(X)[::-1]),
        (FRAME, FRAME.iloc[::-1, ::-1]),
        (FRAME, np.arange(1, 5)),
    ],
)
def test_a_gradient_is_read_in_the_shape_and_order_of_x(route, x, gradient):
    value, got = route(lambda x: (np.array([[5]]), gradient))(x)[:2]
    assert (value, type(got), got.tolist()) == (5, np.ndarray, np.asarray(x).tolist())


def test_normals_and_batches_are_aligned_too():
    unit = X / np.linalg.norm(X)
    np.testing.assert_allclose(wrap_separation(lambda x: SERIES[::-1])(SERIES), unit)
    np.testing.assert_allclose(SetExtension().update(SERIES, SERIES[::-1]), unit)
    values = (FRAME**2).sum(axis=1) / 2
    got = LipschitzExtension().update_many(FRAME, values[::-1], FRAME.iloc[::-1, ::-1])
    assert [each.tolist() for each in got] == [values.tolist(), FRAME.to_numpy().tolist()]


def test_a_labelled_point_is_an_ordinary_array_to_the_oracle():
    def fun(x):
        assert (type(x @ x), type(x.sum()), type(2 * x)) == (np.float64, np.float64, np.ndarray)
        assert pickle.loads(pickle.dumps(x)).tolist() == copy.deepcopy(x).tolist() == X.tolist()
        x *= 1
        return square(x)

    assert wrap(fun).value(SERIES) == 7


def test_an_interrupt_while_reading_is_no_oracle_error():
    class Slow:
        def __array__(self, *args, **options):
            raise KeyboardInterrupt

    for value in 0.0, np.inf:
        with pytest.raises(KeyboardInterrupt):
            wrap(lambda x, value=value: (value, Slow()))(X)
