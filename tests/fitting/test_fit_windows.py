import numpy as np
import pytest
from fit_twins import exact, fitted, random_branches, rms, separate_branches

from pwlac_fast.errors import OptionError, SurrogateError
from pwlac_fast.fitting import Windows, branch_flows, fit, fit_windows, windows_around

GRID = random_branches(60)
PORTS = GRID.network.ports
# Far beyond the limits of most of these branches.
CENTRE = np.random.default_rng(0).uniform([0.8, 0.8, -0.8], [1.2, 1.2, 0.8], (60, 3))


@pytest.mark.parametrize("pieces", [1, 2, 3, 4])
@pytest.mark.parametrize("width", [0, 1e-9, 1e-4, 0.5, (0.1, 1e-9, 1e-9), (1e-9, 1e-9, 0.5)])
def test_exact_at_the_centre_with_slopes_near_the_tangent(pieces, width):
    windows = Windows(CENTRE, width)
    surrogate, size = fit_windows(GRID, windows, pieces), np.abs(PORTS.yft)[:, None]
    assert (np.abs(surrogate.evaluate(*CENTRE.T) - exact(PORTS, slice(None), *CENTRE.T)) < 1e-13 * size).all()
    for axis, step in enumerate(1e-5 * np.eye(3)):
        ahead, behind = (exact(PORTS, slice(None), *(CENTRE + h).T) for h in (step, -step))
        away = np.abs(surrogate.coefficients[..., axis] - ((ahead - behind) / 2e-5)[..., None]).max(2)
        assert (away <= (1e-8 + 2 * np.max(width)) * size).all()
    reach = windows.half_width[:, 2:] * [-1, 1]
    np.testing.assert_allclose(surrogate.knots[:, [0, -1]], CENTRE[:, 2:] + reach, atol=1e-15)
    if pieces % 2 == 0:
        np.testing.assert_array_equal(surrogate.knots[:, pieces // 2], CENTRE[:, 2])


def test_pieces_keep_the_curvature_of_a_tiny_window():
    grid = separate_branches(x_pu=0.1)
    slopes = fit_windows(grid, Windows([[1, 1, 0]], 1e-9), 4).coefficients[0, 1, :, 2]
    np.testing.assert_allclose(np.diff(slopes), 10 * 0.5e-9, rtol=1e-5)  # q'' times the step


def test_errors_are_those_over_the_window():
    half_width = np.array([0.02, 0.05, 0.1])
    surrogate = fit_windows(GRID, Windows(CENTRE, half_width), 4)
    level, drop, angle = half_width[:, None] * np.random.default_rng(1).uniform(-1, 1, (3, 40_000))
    for row in range(0, 60, 10):
        points = CENTRE[row, :, None] + [level + drop / 2, level - drop / 2, angle]
        assert ((surrogate.domain[row, :, :1] <= points) & (points <= surrogate.domain[row, :, 1:])).all()
        error = rms(fitted(surrogate, row, *points) - exact(PORTS, row, *points))
        np.testing.assert_allclose(surrogate.rmse[row], error, rtol=0.03)


def test_local_fits_keep_the_boxes_of_the_whole_region():
    grid = separate_branches(x_pu=0.01, ratio=[1, 1.6], rating_mva=100)
    whole = fit(grid)
    for local in (fit(grid, around=grid), fit(grid, around=grid)):  # the second finds the boxes known
        np.testing.assert_array_equal([local.outer, local.inner], [whole.outer, whole.inner])
        assert list(local.usable) == [True, False]


def test_windows_follow_the_flows():
    grid = separate_branches(x_pu=[0.1, 0.1, 0.05, 0.1], ratio=[1, 1, 1, 1.04], shift_deg=[0, 0, 0, 5])
    given = grid.network.given
    state = given.replace(va=np.array([0.01, 0.05, 0.1, 1, 0, 0, 0, 0]), closed=np.arange(4) < 3)
    windows = windows_around(grid, state, [0.1, 0.1, 0.2, 0.1])
    np.testing.assert_allclose(windows.centre, [[1, 1, 0.01], [1, 1, 0.05], [1, 1, 0.1], [1.04, 1, np.radians(5)]])
    expected = [0.1 * (0.1 + 1) / 10, 0.1 * (0.5 + 1) / 10, 0.2 * (2 + 1) / 20, 0.1 * 1.04 / 10]
    np.testing.assert_allclose(windows.half_width[:, 1:].T, [expected] * 2, rtol=1e-3)
    assert (windows_around(grid, state, 1e6).half_width == [0.1, 0.2, 0.5]).all()
    for idle in (given.replace(closed=state.closed), given.replace(vm=0 * given.vm, energised=given.vm < 0)):
        assert (windows_around(grid, idle, 0.1).half_width > 1e-3).all()


def test_passive_local_fit_stays_exact_at_the_centre():
    grid = separate_branches(r_pu=[0.05, 0.05], x_pu=0.1)
    windows = Windows([[1.01, 1, 0.01], [1, 1, 0.02]], [0.01, 0.05, 0.1])
    corners = [[level + drop, level - drop] for level in (-0.01, 0.01) for drop in (-0.025, 0.025)]
    least = []
    for passive in (False, True):
        surrogate = fit(grid, 3, around=windows, passive=passive)
        flows = np.array([surrogate.evaluate(*(windows.centre[:, :2] + c).T, surrogate.knots.T) for c in corners])
        least.append(flows[..., ::2].sum(-1).min())
        np.testing.assert_allclose(
            surrogate.evaluate(*windows.centre.T), branch_flows(grid, *windows.centre.T), atol=1e-10
        )
    assert least[0] < -1e-4
    assert least[1] > -1e-12


def test_bad_windows_are_refused():
    for centre, width in (
        (CENTRE[:, :2], 0.1),
        (CENTRE * np.nan, 0.1),
        (CENTRE, -1),
        (CENTRE, 2),
        (CENTRE[1:], 0.1),
    ):
        with pytest.raises(OptionError):
            fit_windows(GRID, Windows(centre, width))
    for radius in (0, -1, np.nan, np.inf, [0.1, 0.2], "wide"):
        with pytest.raises(OptionError, match="radius"):
            fit(GRID, around=GRID, radius=radius)


def test_refit_of_changed_branches_equals_a_new_fit():
    surrogate, changed = fit(GRID), GRID.updated("branches", [4, 31], x_pu=0.2)
    surrogate.check_belongs_to(GRID)
    surrogate.refit(changed, [3])
    with pytest.raises(SurrogateError, match="branch 31"):
        surrogate.check_belongs_to(changed)
    with pytest.raises(SurrogateError, match="branch 4"):
        surrogate.check_belongs_to(GRID)
    surrogate.refit(changed, np.arange(60) == 30)
    surrogate.refit(changed, [])
    surrogate.check_belongs_to(changed)
    np.testing.assert_array_equal(surrogate.coefficients, fit(changed).coefficients)
    for rows in ([60], [-1], [0.5], [True]):
        with pytest.raises(OptionError):
            surrogate.refit(changed, rows)


def test_refit_moves_only_the_chosen_windows():
    wide, narrow = Windows(CENTRE, 0.1), Windows(CENTRE + 0.01, 0.01)
    before = fit_windows(GRID, wide)
    surrogate, chosen = before.copy(), np.arange(60) % 7 == 0
    surrogate.refit(GRID, chosen, around=narrow)
    np.testing.assert_array_equal(surrogate.coefficients[chosen], fit_windows(GRID, narrow).coefficients[chosen])
    np.testing.assert_array_equal(surrogate.coefficients[~chosen], before.coefficients[~chosen])
    np.testing.assert_array_equal(surrogate.windows.half_width[:, 0], np.where(chosen, 0.01, 0.1))
    assert (before.windows.half_width == 0.1).all()
