"""A sound case, broken in five ways. Each cause is named, and relaxing what is named makes the case solve."""

import pytest
from small_grids import feeder

import pwlac_fast as pw


@pytest.fixture(scope="module")
def sound():
    return pw.read("pglib:case14_ieee")


def relaxed(grid, causes):
    for cause in causes:
        grid = grid.updated(cause.element, [cause.id], **{cause.limit: cause.needed})
    return grid


# Branch 14 alone joins the synchronous condenser at bus 8, and branches 17 and 20 feed the 14.9 MW at bus 14.
BREAKS = {
    "generation": ([("generator", [1], {"p_max_mw": 150})], ("generator", "p_max_mw")),
    "rating": (
        [("branch", [20], {"in_service": False}), ("branch", [17], {"rating_mva": 10})],
        ("branch", "rating_mva"),
    ),
    "voltage": ([("bus", [14], {"v_min_pu": 1.058})], ("bus", "v_min_pu")),
    "reactive": ([("generator", [5], {"q_min_mvar": 120, "q_max_mvar": 130})], ("generator", "q_min_mvar")),
}


@pytest.mark.parametrize("ac", [True, False])
@pytest.mark.parametrize("fault", BREAKS)
def test_the_broken_limit_is_named_and_relaxing_it_is_enough(sound, fault, ac):
    changes, expected = BREAKS[fault]
    grid = sound
    for table, ids, values in changes:
        grid = grid.updated(table, ids, **values)
    result = pw.opf(grid, ac=ac)

    assert result.status == "infeasible"
    assert result.cost is None and result.buses == []
    assert expected in [(cause.element, cause.limit) for cause in result.causes]
    assert len(result.causes) <= (1 if ac else 3)
    assert pw.opf(relaxed(grid, result.causes)).status == "solved"


@pytest.mark.parametrize("options", [{}, {"ac": False}, {"rounds": 0}])
def test_an_island_with_load_and_no_generation(sound, options):
    result = pw.opf(sound, out=[17, 20], **options)
    assert result.status == "infeasible"
    assert result.causes == (pw.Cause("island", 14, "generation_mw", 0.0, 14.9),)
    assert "island of bus 14 has 14.9 MW of load and no generation" in repr(result)


@pytest.mark.parametrize("ac", [True, False])
def test_the_long_line_cannot_be_energised(ac):
    grid = pw.read("example:long-line")
    result = pw.energise(grid, 1, ac=ac)
    (cause,) = result.causes
    assert (result.status, cause.element, cause.limit, cause.value) == ("infeasible", "generator", "q_min_mvar", -80.7)
    assert cause.needed == pytest.approx(-119.9, abs=0.02 if ac else 0.2)
    assert pw.energise(relaxed(grid, [cause]), 1).buses[1]["vm_pu"] == pytest.approx(1.01693, abs=1e-5)


def test_an_open_end_rises_by_the_ferranti_effect():
    """v = 1 / (1 - x * b / 2) on a lossless line."""
    line = {"from_bus": 1, "to_bus": 2, "x_pu": 0.1, "charging_pu": 0.6, "in_service": False}
    result = pw.energise(feeder(branches=line), 1, open_end="to")
    assert result.status == "solved"
    assert result.open_end_vm_pu == pytest.approx(1 / 0.97, abs=1e-6)
    assert [(bus["id"], bus["energised"]) for bus in result.buses] == [(1, True), (2, False)]
    assert pw.energise(feeder(branches=line), 1, open_end="from").causes[0].element == "island"
