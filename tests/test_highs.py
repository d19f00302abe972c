"""What we assume of HiGHS."""

import signal
import threading

import numpy as np
import pytest
from scipy import sparse

from exactify._highs import Model


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_answers_and_the_signs_of_multipliers(form, capfd):
    model = Model([-1, 1], 0, [10, 10])
    model.add_rows(form([[2.0, 0], [0, 4]]), [-np.inf, 2], [3, np.inf])
    answer = model.solve()
    assert (answer.status, answer.x.tolist(), answer.bound) == ("optimal", [1.5, 0.5], -1)
    assert answer.multipliers.tolist() == [0.5, -0.25]
    model.add_rows(form([[1.0, -1]]), 2, np.inf)
    answer = model.solve()
    assert answer.status == "infeasible"
    assert np.sign(answer.multipliers).tolist() == [1, -1, -1]

    model = Model([-1, 1], 0, [10, 10], integers=[0])
    model.add_rows(form([[2.0, 0], [0, 4]]), [-np.inf, 2], [3, np.inf])
    answer = model.solve()
    assert (answer.status, answer.x.tolist(), answer.bound) == ("optimal", [1, 0.5], -0.5)
    assert capfd.readouterr() == ("", "")


def test_small_entries_are_kept_and_huge_ones_are_an_error():
    model = Model([-1], 0, 1e15)
    model.add_rows(np.array([[1e-11]]), -np.inf, 1)
    assert model.solve().x == pytest.approx([1e11])
    with pytest.raises(RuntimeError, match="refused"):
        model.add_rows(np.array([[1e15]]), -np.inf, 1)


def test_ctrl_c_stops_a_search_of_hours():
    """A market-split problem of Cornuéjols and Dawande."""
    rows = np.random.default_rng(0).integers(0, 100, (6, 50))
    model = Model(np.zeros(50), 0, 1, integers=range(50))
    model.add_rows(rows, rows.sum(axis=1) // 2, rows.sum(axis=1) // 2)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
            model.solve()
    finally:
        signal.signal(signal.SIGINT, previous)
    for thread in threading.enumerate():
        if thread.name == "HiGHS":
            thread.join()
