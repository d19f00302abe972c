"""Draws the README's figure: `python docs/figure.py`."""

from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import exactify
from exactify._demo import logistic

loss, alpha = logistic.problem(0)
oracle = exactify.wrap(exactify.testing.perturb(loss, logistic.ACCURACY), smoothness=2 * alpha)
minimize(oracle, np.zeros(logistic.FEATURES), jac=True, method="L-BFGS-B")
figure = oracle.plot()
figure.suptitle("L-BFGS-B on a logistic regression whose values are off by up to 0.001", size=11)
figure.savefig(Path(__file__).with_name("figure.png"), dpi=110)
