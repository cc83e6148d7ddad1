"""The two-bus grid of the paper's Section IV."""

from pwlac_fast.grid import Branches, Buses, Generators, Grid

_REACTOR_PU = -0.84


def long_line() -> Grid:
    """An unloaded 500 kV line whose charging is more than its one generator can absorb."""
    return Grid(
        name="long-line",
        buses=Buses(v_min_pu=[1.0, 0.9], v_max_pu=[1.0, 1.1], base_kv=500, reference=[True, False]),
        branches=Branches(
            from_bus=1,
            to_bus=2,
            r_pu=0.0025,
            x_pu=0.028,
            charging_pu=2.8689,
            b_from_pu=_REACTOR_PU,
            b_to_pu=_REACTOR_PU,
            rating_mva=1500,
        ),
        generators=Generators(bus=1, p_max_mw=285, q_min_mvar=-80.7, q_max_mvar=150, cost_linear=1.0),
        notices=(
            "long-line is a reconstruction: its parameters are chosen to reproduce the two figures printed "
            "in the paper, -80.7 and -119.9 MVAr, and are not the authors' own data",
        ),
    )
