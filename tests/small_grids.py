"""Small grids that several tests share."""

import pwlac_fast as pw


def triangle(**changes):
    """A cheap and a dear generator feed one load. Branch 2 congests, so opening it pays."""
    return pw.Grid(
        buses={"id": [1, 2, 3], "reference": [True, False, False], "v_min_pu": 0.94, "v_max_pu": 1.06},
        branches={
            "from_bus": [1, 1, 2, 1],
            "to_bus": [2, 3, 3, 2],
            "r_pu": [0.01, 0.012, 0.008, 0.02],
            "x_pu": [0.1, 0.06, 0.08, 0.15],
            "charging_pu": [0.02, 0.04, 0.02, 0.03],
            "rating_mva": [140, 60, 190, 100],
            "angle_min_deg": -30,
            "angle_max_deg": 30,
        },
        generators={
            "bus": [1, 3],
            "p_max_mw": [250, 200],
            "q_min_mvar": -80,
            "q_max_mvar": 100,
            "cost_linear": [10, 40],
            "cost_fixed": [5, 7],
        },
        loads={"bus": [2, 3], "p_mw": [20, 150], "q_mvar": [5, 40]},
    ).replace(**changes)


def feeder(**changes):
    """One generator held at 1 pu, one line, one load."""
    return pw.Grid(
        buses={"id": [1, 2], "v_min_pu": [1.0, 0.9], "v_max_pu": [1.0, 1.1]},
        branches={"from_bus": 1, "to_bus": 2, "r_pu": 0.02, "x_pu": 0.1, "rating_mva": 150},
        generators={"bus": 1, "p_max_mw": 200, "q_min_mvar": -100, "q_max_mvar": 100, "cost_linear": 10},
        loads={"bus": 2, "p_mw": 80, "q_mvar": 30},
    ).replace(**changes)
