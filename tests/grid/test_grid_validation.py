"""A grid that is built from arrays is checked when it is made."""

import numpy as np
import pytest
from small_grids import triangle

import pwlac_fast as pw


@pytest.mark.parametrize(
    ("table", "values", "message"),
    [
        ("branches", {"x_pu": np.nan}, "branch 2.*x_pu"),
        ("branches", {"r_pu": np.inf}, "branch 2.*r_pu"),
        ("branches", {"to_bus": 9}, "branch 2.*to_bus.*unknown bus"),
        ("branches", {"to_bus": 1}, "branch 2.*to_bus.*same"),
        ("branches", {"ratio": 0}, "branch 2.*ratio"),
        ("branches", {"angle_min_deg": 40}, "branch 2.*angle_min_deg"),
        ("branches", {"id": 1}, "branch 1.*id"),
        ("buses", {"v_min_pu": 1.2}, "bus 2.*v_min_pu"),
        ("generators", {"p_min_mw": 999}, "generator 2.*p_min_mw"),
        ("generators", {"bus": 1.5}, "generator 2.*bus"),
        ("loads", {"priority": -1}, "load 2.*priority"),
        ("loads", {"p_kw": 1}, "p_kw"),
    ],
)
def test_a_fault_names_its_element_and_field(table, values, message):
    with pytest.raises(pw.GridError, match=message):
        triangle().updated(table, [2], **values)


def test_columns_must_be_present_and_of_one_length():
    with pytest.raises(pw.GridError, match="x_pu is required"):
        triangle(branches={"from_bus": 1, "to_bus": 2})
    with pytest.raises(pw.GridError, match="branch"):
        triangle(branches={"from_bus": [1, 1], "to_bus": [2, 3, 3], "x_pu": 0.1})


def test_a_grid_keeps_its_own_frozen_copy():
    reactance = np.array([0.1, 0.2])
    grid = triangle(branches={"from_bus": 1, "to_bus": [2, 3], "x_pu": reactance})
    reactance[0] = 9
    assert grid.branches.x_pu.tolist() == [0.1, 0.2]
    with pytest.raises(ValueError, match="read-only"):
        grid.branches.x_pu[0] = 9
