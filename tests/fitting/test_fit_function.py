import math

import numpy as np
import pytest

from pwlac_fast.errors import OptionError
from pwlac_fast.fitting import fit_function


def test_parabola_has_its_textbook_fit():
    cuts = np.linspace(0, 2, 5)
    model = fit_function(lambda x: x**2, cuts)
    np.testing.assert_allclose(model(cuts), cuts**2 - 0.5**2 / 6, atol=1e-10)
    assert model.rmse == pytest.approx(0.5**2 / math.sqrt(180))


@pytest.mark.parametrize("cells", [(1, 1), (3, 2), (2, 1, 3), (2, 2, 2, 2), (30, 30)])
def test_equals_least_squares_over_sums_of_one_function_an_axis(cells):
    """Those sums are the only continuous piecewise-affine functions on a tensor partition."""
    rng, n = np.random.default_rng(0), len(cells)
    axes = [np.cumsum(rng.uniform(0.2, 1, count + 1)) / count for count in cells]

    def f(*x):
        return np.sin(sum(x)) + np.prod(x, axis=0)

    x, w = np.polynomial.legendre.leggauss(4)
    nodes = [(cuts[:-1, None] + np.diff(cuts)[:, None] * (x + 1) / 2).ravel() for cuts in axes]
    points = np.reshape(np.meshgrid(*nodes), (n, -1))
    root = np.sqrt(np.prod(np.meshgrid(*(np.outer(np.diff(cuts), w).ravel() for cuts in axes)), axis=0)).ravel()
    hats = np.column_stack(
        [np.interp(p, cuts, unit) for p, cuts in zip(points, axes, strict=True) for unit in np.eye(len(cuts))]
    )
    best = hats @ np.linalg.lstsq(root[:, None] * hats, root * f(*points), rcond=1e-10)[0]
    model = fit_function(f, axes)
    assert model.coefficients.shape == (*cells, n + 1)
    np.testing.assert_allclose(model(*points), best, atol=1e-7)
    assert model.rmse == pytest.approx(np.sqrt(np.average((best - f(*points)) ** 2, weights=root**2)), rel=0.01)


def test_scalar_functions_and_extreme_scales():
    model = fit_function(lambda x, y: 1e9 * math.fabs(x) + (y if y > 1e6 else 1e6), [[-1e-6, 0, 1e-6], [0, 1e6, 3e6]])
    assert model(-2e-6, 4e6) == pytest.approx(2e3 + 4e6, abs=1e-3)
    assert fit_function(lambda x: 7, [[0, 1, 2]])(0.5) == pytest.approx(7)


@pytest.mark.parametrize(
    ("f", "breakpoints", "message"),
    [
        (np.sin, [], "list of numbers"),
        (np.sin, 3, "list of numbers"),
        (np.sin, [[0]], "two or more"),
        (np.sin, [[0, 1, 1]], "increasing"),
        (np.sin, [[0, np.inf]], "finite"),
        (np.sin, [[0, 1]] * 11, "limit"),
        (np.sin, [range(10**12)], "limit"),
        (np.sin, [range(100)] * 5, "limit"),
        (np.sin, [[0, 1, 2]] * 8, "quadrature nodes"),
        (lambda x: np.where(x > 0.5, np.nan, x), [0, 1], "nan at"),
        (lambda x: 1j * x, [0, 1], "real number"),
        ("sin", [0, 1], "must be a function"),
    ],
)
def test_bad_input_is_refused(f, breakpoints, message):
    with pytest.raises(OptionError, match=message):
        fit_function(f, breakpoints)
