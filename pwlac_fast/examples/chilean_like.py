"""A synthetic grid with the element counts of the paper's Chilean system. It holds no real data.

Two 220 kV chains, a valley and a coast, run north to south under a 500 kV backbone. Rings at 110 kV hang
on them, and 66 kV spurs and medium-voltage feeders hang on the rings.
"""

import numpy as np

from pwlac_fast.examples import equipment as eq
from pwlac_fast.examples.equipment import BASE_MVA, TAP_CHANGER, Builder, standard_size
from pwlac_fast.grid import Grid

_STATIONS = 50  # on each 220 kV chain
_CAPITAL = 24  # the station where demand is densest
_BACKBONE = np.array([6, 12, 18, 23, 27, 32, 37, 42])  # the stations with a 500 kV yard
_RINGS, _RING_BUSES = 45, 11
_SPURS, _SPUR_BUSES = 25, 6

# name, cost per MWh, least output as a share of the most, kV, then its weight in the north, centre and south
_TECHNOLOGIES = (
    ("solar", 2.0, 0.0, 0.3, (4, 1, 0)),
    ("wind", 4.0, 0.0, 0.69, (2, 0, 1)),
    ("run of river", 7.0, 0.0, 13.8, (0, 1, 3)),
    ("reservoir", 22.0, 0.0, 13.8, (0, 1, 4)),
    ("coal", 42.0, 0.25, 18.0, (2, 2, 1)),
    ("gas", 68.0, 0.0, 15.0, (1, 4, 1)),
    ("diesel", 150.0, 0.0, 11.5, (2, 2, 1)),
)


def chilean_like(seed: int = 0) -> Grid:
    """A long, thin grid of 1,548 buses."""
    build = Builder(seed)
    valley, coast, span_km = _corridor(build)
    _backbone(build, valley, span_km)
    rings, ring_station, ring_mw = _rings(build, valley, coast)
    _distribution(build, rings, ring_mw)
    _mines_and_works(build, coast, rings)
    _plants(build, valley, coast, rings, ring_station)

    tables = build.tables()
    tables["buses"]["reference"] = np.arange(1, len(build.kv)) == valley[_CAPITAL]
    units = tables["generators"]
    room = units["p_max_mw"] - units["p_min_mw"]
    share = (tables["loads"]["p_mw"].sum() - units["p_min_mw"].sum()) / room.sum()
    units["p_mw"] = (units["p_min_mw"] + share * room).round(2)
    return Grid(
        **tables,
        base_mva=BASE_MVA,
        name="chilean-like (synthetic)",
        notices=("chilean-like is synthetic: it has the paper's element counts, and no data of the real grid",),
    )


def _corridor(build: Builder) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The 220 kV grid: a double circuit in the valley, a single one on the coast, and rungs between."""
    valley, coast = build.buses((2, _STATIONS), 220)
    span_km = build.around(22 + 0.9 * np.abs(np.arange(_STATIONS - 1) - _CAPITAL), 0.3, _STATIONS - 1)
    for _ in range(2):
        build.lines(valley[:-1], valley[1:], span_km, eq.HEAVY)
    build.lines(coast[:-1], coast[1:], span_km * build.around(1.15, 0.1, len(span_km)), eq.HEAVY)

    rung_start, shifted = valley[::2].copy(), np.arange(3, 24, 3)
    behind_shifter = build.buses(len(shifted), 220)
    shifter = {"shift_min_deg": -12.0, "shift_max_deg": 12.0, "shift_positions": 25}
    build.transformers(rung_start[shifted], behind_shifter, 400, **shifter)
    rung_start[shifted] = behind_shifter
    build.lines(rung_start, coast[::2], build.around(40, 0.4, len(rung_start)), eq.HEAVY)
    build.add("controllable_shunts", bus=valley[3::6], q_min_mvar=-60, q_max_mvar=100)
    return valley, coast, span_km


def _backbone(build: Builder, valley: np.ndarray, span_km: np.ndarray) -> None:
    """Two 500 kV circuits, each with line reactors and a series capacitor on every span."""
    yards = build.buses(len(_BACKBONE), 500)
    km = np.diff(np.cumsum(np.append(0, span_km))[_BACKBONE])
    for _ in range(2):
        platform = build.buses(len(km), 500)
        build.lines(yards[:-1], platform, km, eq.FOUR_BUNDLE, reactor_share=0.65)
        reactance = km * eq.FOUR_BUNDLE.ohm_per_km.imag * BASE_MVA / 500**2
        build.add(
            "series_compensators",
            from_bus=platform,
            to_bus=yards[1:],
            x_pu=-0.45 * reactance,
            rating_mva=1500,
            emergency_rating_mva=1500 * eq.EMERGENCY_FACTOR,
        )
        tertiary = build.buses(len(yards), 66)
        build.three_winding(yards, valley[_BACKBONE], tertiary, 750, ratio=1.0)
        build.add("shunts", bus=tertiary, b_mvar=-30.0)


def _rings(build: Builder, valley: np.ndarray, coast: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """110 kV rings with a chord, each fed by two transformers, and every other one tied to the next."""
    station = np.linspace(1, _STATIONS - 1, _RINGS).round().astype(int)
    density = 1 + 2.5 * np.exp(-(((station - _CAPITAL) / 5) ** 2))
    ring_mw = build.around(62 * density, 0.25, _RINGS)
    rings = build.buses((_RINGS, _RING_BUSES), 110)
    km = build.around((11 / density)[:, None], 0.6, rings.shape)
    for among, conductor in ((density > 1.5, eq.TWIN_BUNDLE), (density <= 1.5, eq.MEDIUM)):
        build.lines(rings[among], np.roll(rings, -1, axis=1)[among], km[among], conductor)
        build.lines(rings[among, 0], rings[among, 5], 2 * km[among].mean(axis=1), conductor)
    build.lines(rings[:-1:2, 4], rings[1::2, 7], build.around(45, 0.3, _RINGS // 2), eq.LIGHT)

    supply = np.where(np.arange(_RINGS) % 3 == 2, coast[station], valley[station])
    tertiary = build.buses((2, _RINGS), 13.8)
    mva = standard_size(1.3 * ring_mw + 30)
    build.three_winding(supply, rings[:, 0], tertiary, mva, ratio=0.9875)
    banked = np.argsort(-ring_mw, kind="stable")[:30]
    section_mvar = (mva[banked] / 25).round(1)
    build.add("sectioned_shunts", bus=tertiary[:, banked], b_mvar=section_mvar, sections=4, sections_on=1)
    return rings, station, ring_mw


def _distribution(build: Builder, rings: np.ndarray, ring_mw: np.ndarray) -> None:
    """66 kV spurs, substations down to medium voltage, and the feeders, whose r is above their x."""
    rural = np.argsort(ring_mw, kind="stable")[:_SPURS]
    spurs = build.buses((_SPURS, 1 + _SPUR_BUSES), 66)
    tertiary = build.buses(_SPURS, 13.2)
    build.three_winding(rings[rural, 5], spurs[:, 0], tertiary, 30, ratio=0.975)
    parent = [0, 1, 2, 0, 4, 5]
    build.lines(spurs[:, parent], spurs[:, 1:], build.around(9, 0.5, (_SPURS, _SPUR_BUSES)), eq.LIGHT)
    _loads(build, tertiary, build.around(2.5, 0.5, _SPURS))

    urban = rings[:, [1, 3, 6, 8, 10]]
    rural_buses = np.append(spurs[:, [3, 6]], spurs[0, 1])
    high = np.append(urban, rural_buses)
    mw = np.append(build.around(ring_mw[:, None] / 5, 0.5, urban.shape), build.around(4, 0.5, len(rural_buses)))
    low = build.buses(len(high), build.random.choice([12.0, 13.2, 15.0, 23.0], len(high)))
    build.transformers(high, low, standard_size(1.4 * mw + 3), ratio=0.975, **TAP_CHANGER)
    _loads(build, low, mw)
    corrected = np.argsort(-mw, kind="stable")[:75]
    build.add("shunts", bus=low[corrected], b_mvar=(0.2 * mw[corrected]).round(1))

    heads = build.random.choice(low, 84, replace=False)
    tails = build.buses(len(heads), build.kv[heads])
    build.lines(heads, tails, build.around(4, 0.6, len(heads)), eq.FEEDER)
    _loads(build, tails, build.around(1.2, 0.6, len(tails)))

    hosts = build.random.choice(low, 110, replace=False)
    technology = build.random.choice([0, 2, 6], len(hosts))
    _generators(build, hosts, build.around(3, 0.7, len(hosts)), technology)


def _mines_and_works(build: Builder, coast: np.ndarray, rings: np.ndarray) -> None:
    """Customers at high voltage. Some have a yard of their own, metres from the substation."""
    mines = build.random.choice(coast[:30], 20, replace=False)
    works = build.random.choice(rings[:, [2, 4, 5, 7, 9]].ravel(), 200, replace=False)
    customers = np.append(mines, works)
    yards = build.buses(48, build.kv[customers[:48]])
    build.lines(customers[:48], yards, 10 ** build.random.uniform(-2.5, -0.5, len(yards)), eq.HEAVY)
    customers[:48] = yards
    _loads(build, customers, np.append(build.around(55, 0.7, len(mines)), build.around(7, 0.8, len(works))))


def _plants(build: Builder, valley: np.ndarray, coast: np.ndarray, rings: np.ndarray, ring_station: np.ndarray) -> None:
    """Large plants with two step-up transformers on a 220 kV yard, and small ones on the rings."""
    station = np.linspace(0, _STATIONS - 1, 60).round().astype(int)
    connection = np.where(build.random.rand(len(station)) < 0.35, coast[station], valley[station])
    yards = build.buses(len(station), 220)
    km = build.around(25, 0.8, len(yards))
    block_mw = build.around(np.where(station > 30, 125, 80), 0.6, len(yards))  # the big rivers are in the south
    doubled = np.argsort(-block_mw, kind="stable")[:24]
    build.lines(connection, yards, km, eq.HEAVY)
    build.lines(connection[doubled], yards[doubled], km[doubled], eq.HEAVY)

    ring = build.random.choice(_RINGS, 30, replace=False)
    high = np.append(np.repeat(yards, 2), rings[ring, 9])
    mw = np.append(np.repeat(block_mw, 2), build.around(25, 0.6, len(ring)))
    technology = np.append(np.repeat(_technologies(build, station), 2), _technologies(build, ring_station[ring]))
    low = build.buses(len(high), np.array([row[3] for row in _TECHNOLOGIES])[technology])
    mva, regulated = standard_size(mw / 0.85), np.arange(len(high)) < 102
    build.transformers(high[regulated], low[regulated], mva[regulated], ratio=1.025, **TAP_CHANGER)
    build.transformers(high[~regulated], low[~regulated], mva[~regulated], ratio=1.025)

    units = np.ones(len(low), dtype=int)
    units[build.random.choice(len(low), 37, replace=False)] = 2
    _generators(build, *(np.repeat(column, units) for column in (low, mw / units, technology)))


def _technologies(build: Builder, station: np.ndarray) -> np.ndarray:
    weights = np.array([row[4] for row in _TECHNOLOGIES]).T[np.digitize(station, [17, 31])].cumsum(axis=1)
    return (build.random.rand(len(station), 1) * weights[:, -1:] > weights).sum(axis=1)


def _generators(build: Builder, bus: np.ndarray, mw: np.ndarray, technology: np.ndarray) -> None:
    name, cost, least = (np.array([row[part] for row in _TECHNOLOGIES])[technology] for part in range(3))
    cost = build.around(cost, 0.2, len(bus)).round(2)
    build.add(
        "generators",
        name=name,
        bus=bus,
        p_min_mw=(least * mw).round(1),
        p_max_mw=mw.round(1),
        q_min_mvar=(-0.33 * mw).round(1),
        q_max_mvar=(0.48 * mw).round(1),
        cost_linear=cost,
        cost_quadratic=(0.05 * cost / mw).round(5),
    )


def _loads(build: Builder, bus: np.ndarray, mw: np.ndarray) -> None:
    power_factor = build.random.uniform(0.93, 0.99, len(bus))
    build.add(
        "loads",
        bus=bus,
        p_mw=mw.round(2),
        q_mvar=(mw * np.tan(np.arccos(power_factor))).round(2),
        p_exponent=build.around(1, 0.3, len(bus)).round(2),
        q_exponent=build.around(3, 0.2, len(bus)).round(2),
    )
