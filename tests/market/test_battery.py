import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgnode.market.assets import Plant, generator, grid, renewable
from mgnode.market.battery import LOOK_AHEAD, Battery, Outlook, Seen, bids
from mgnode.market.blocks import Block, supply
from mgnode.market.settlement import settle
from mgnode.market.terms import Line, Terms

HOUR, DAY = 3600, 86400
TERMS = Terms("test", "kW", "EUR", -1, 10, 1e-3)
SHED = Battery("shed", 300, 80, 80, efficiency=0.9, initial=0.1, reserve=0.1, wear_cost=0.02)
LINE = Line(Block(0, 200, 0), Block(0, 200, 0))
DAILY_PROFIT = SHED.usable * ((0.45 - SHED.wear_cost) * SHED.one_way - 0.12 / SHED.one_way)  # on `time_of_use`


def time_of_use(hour):
    return 0.12 if hour % 24 < 6 else 0.45 if 17 <= hour % 24 < 21 else 0.25


def negative_at_noon(hour):
    return 0.1 + 0.2 * math.cos(hour * math.pi / 12)


def on_tariff(tariff):
    return lambda hour: Plant(60, (grid(500, tariff(hour), 500, tariff(hour) - 0.05),))


def island(hour):
    sun = max(150 * math.sin((hour - 6) * math.pi / 12), 0)
    return Plant(70 if hour % 24 >= 18 else 30, (renewable("pv", sun), generator("diesel", Block(0, 40, 0.3, 1e-3))))


def outlook(plant_at, start=0, terms=TERMS, lines=None, past=(), previews=()):
    step = max(terms.slot, 1800)
    plants = [plant_at(time / HOUR) for time in range(start, start + LOOK_AHEAD, step)]
    return Outlook(terms, lines or {}, start, step, plants, past, previews, max(terms.slot, HOUR))


def run_alone(plant_at, batteries, hours, terms=TERMS):
    """The cost, and the charges at the end."""
    charges, cost = {b.name: b.initial * b.capacity for b in batteries}, 0
    for start in range(0, hours * HOUR, terms.slot):
        plant, offers = plant_at(start / HOUR), bids(batteries, charges, outlook(plant_at, start, terms))
        settled = settle(terms, Plant(plant.load, (*plant.assets, *offers)), {}, {})
        cost += settled.cost * terms.hours
        for battery in batteries:
            charges[battery.name] -= battery.drain(settled.dispatch[battery.name]) * terms.hours
    return cost, charges


def foresight(plants, batteries, last, terms=TERMS):
    """The least cost of ending with the charges `last`."""
    blocks = np.array([[b for asset in plant.assets for b in asset.blocks] for plant in plants])
    low, high, linear, quadratic = blocks.transpose(2, 0, 1)
    powers, unserved = cp.Variable(low.shape, bounds=[low, high]), cp.Variable(len(plants), nonneg=True)
    cost = cp.sum(cp.multiply(linear, powers) + cp.multiply(quadratic, powers**2)) + terms.price_cap * cp.sum(unserved)
    served, rules = cp.sum(powers, axis=1) + unserved, []
    for b in batteries:
        take, give = (cp.Variable(len(plants), bounds=[0, most]) for most in (b.charge_max, b.discharge_max))
        charge = b.initial * b.capacity + terms.hours * cp.cumsum(take * b.one_way - give / b.one_way)
        rules += [charge >= b.lowest, charge <= b.capacity, charge[-1] == last[b.name]]
        cost, served = cost + b.wear_cost * cp.sum(give), served + give - take
    rules.append(served == np.array([plant.load for plant in plants]))
    return cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL) * terms.hours


@pytest.mark.parametrize(
    ("plant_at", "batteries", "slot"),
    [
        (on_tariff(time_of_use), [SHED], HOUR),
        (on_tariff(time_of_use), [SHED], 900),
        (on_tariff(time_of_use), [replace(SHED, efficiency=1, wear_cost=0)], HOUR),
        (
            on_tariff(time_of_use),
            [SHED, replace(SHED, name="barn", capacity=150, charge_max=40, discharge_max=40)],
            HOUR,
        ),
        (on_tariff(negative_at_noon), [SHED], HOUR),
        (island, [SHED], HOUR),
    ],
)
def test_a_site_alone_comes_close_to_perfect_foresight(plant_at, batteries, slot):
    terms = replace(TERMS, slot=slot)
    plants = [plant_at(start / HOUR) for start in range(0, 2 * DAY, slot)]
    cost, last = run_alone(plant_at, batteries, 48, terms)
    without, best = foresight(plants, [], {}, terms), foresight(plants, batteries, last, terms)
    assert 0.97 < (without - cost) / (without - best) < 1.001


def quoted(hour, price, flow=0):
    return Seen(hour * HOUR, price, {"town": (flow, price)})


def trade_with_town(prices, hours, previewed=lambda hour: False, battery=SHED, terms=TERMS, line=LINE):
    """Each hour's profit and closing charge, at a site that has only a battery. Its trades move no price."""
    charge, past, profits, charges = battery.initial * battery.capacity, [], [], []
    for hour, price in enumerate(prices[:hours]):
        previews = [quoted(then, prices[then]) for then in range(hour + 24) if previewed(then)]
        known = outlook(lambda _: Plant(0), hour * HOUR, terms, {"town": line}, past, previews)
        [offer] = bids([battery], {"shed": charge}, known)
        given = supply(offer.blocks, price)
        charge -= battery.drain(given)
        past.append(quoted(hour, price, -given))
        profits.append(given * price - offer.cost(given))
        charges.append(charge)
    return profits, charges


@pytest.mark.parametrize(("spike", "power", "money"), [(None, 1, 1), (40, 1, 1), (40, 1e-3, 1e5)])
def test_without_previews_it_learns_a_neighbors_daily_prices_in_any_units(spike, power, money):
    terms = replace(TERMS, price_floor=-money, price_cap=10 * money, tolerance=1e-3 * power)
    battery = Battery("shed", 300 * power, 80 * power, 80 * power, 0.9, 0.1, 0.1, 0.02 * money)
    prices = [(10 if hour == spike else time_of_use(hour)) * money for hour in range(5 * 24)]
    line = Line(Block(0, 200 * power, 0), Block(0, 200 * power, 0))
    profits, _ = trade_with_town(prices, len(prices), battery=battery, terms=terms, line=line)
    assert sum(profits[-24:]) > 0.9 * DAILY_PROFIT * power * money


@pytest.mark.parametrize("previewed", [lambda hour: True, lambda hour: hour % 5 != 2], ids=["all", "holes"])
def test_with_previews_it_trades_well_on_its_first_day(previewed):
    profits, _ = trade_with_town([time_of_use(hour) for hour in range(48)], 24, previewed)
    assert sum(profits) > 0.8 * DAILY_PROFIT


def test_with_previews_it_follows_prices_that_have_no_daily_pattern():
    prices = [0.25 + 0.12 * math.sin(hour / 2.3) + 0.1 * math.sin(hour / 6.1) for hour in range(96)]
    profits, charges = trade_with_town(prices, 72, lambda hour: True)
    plants = [Plant(0, (grid(200, price, 200, price),)) for price in prices[:72]]
    assert 0.9 < sum(profits) / -foresight(plants, [SHED], {"shed": charges[-1]}) < 1.001


@pytest.mark.parametrize("slot", [900, HOUR])
@pytest.mark.parametrize(("later", "power"), [(10, -80), (0, 80)], ids=["shortage", "glut"])
def test_it_prepares_for_what_a_preview_shows(later, power, slot):
    previews = [quoted(hour, later if 2 <= hour < 10 else 0.25) for hour in range(24)]
    known = outlook(lambda _: Plant(0), 0, replace(TERMS, slot=slot), {"town": LINE}, previews=previews)
    [offer] = bids([SHED], {"shed": 165}, known)
    assert supply(offer.blocks, 0.25) * power > 0


def test_a_neighbor_missing_from_a_day_of_previews_is_not_counted_on():
    past = [quoted(hour, 0.01) for hour in range(24)]
    previews = [Seen(hour * HOUR, 0.3, {}) for hour in range(24, 48)]
    absent, alone = outlook(island, DAY, TERMS, {"town": LINE}, past, previews), outlook(island, DAY)
    assert bids([SHED], {"shed": 150}, absent) == bids([SHED], {"shed": 150}, alone)


def test_a_new_site_without_previews_takes_only_free_energy_and_gives_only_in_a_shortage():
    [offer] = bids([SHED], {"shed": 150}, outlook(island, lines={"town": LINE}))
    assert [supply(offer.blocks, price) for price in (-0.01, 0.05, 1, 10)] == pytest.approx([-80, 0, 0, 80])


@pytest.mark.parametrize("initial", [0, 0.09, 1.2])
@pytest.mark.parametrize("tariff", [lambda _: 0.3, lambda hour: time_of_use(hour + 17), time_of_use])
def test_a_charge_out_of_bounds_recovers_at_once(initial, tariff):
    battery = replace(SHED, initial=initial)
    _, alone = run_alone(on_tariff(tariff), [battery], 1)
    _, trading = trade_with_town([tariff(hour) for hour in range(48)], 1, lambda hour: True, battery)
    assert all(SHED.lowest - 1e-6 <= charge <= SHED.capacity + 1e-6 for charge in (alone["shed"], *trading))


@pytest.mark.parametrize("initial", [0, 1.2])
def test_a_charge_out_of_bounds_recovers_on_an_island(initial):
    _, charges = run_alone(island, [replace(SHED, initial=initial)], 4)
    assert SHED.lowest - 1e-6 <= charges["shed"] <= SHED.capacity + 1e-6


def test_the_reserve_is_not_refilled_in_a_price_spike():
    _, charges = run_alone(on_tariff(lambda hour: 5 if hour < 1 else 0.3), [replace(SHED, initial=0)], 1)
    assert charges["shed"] == 0


def test_no_load_is_shed_to_refill_the_reserve():
    short = Plant(50, (generator("diesel", Block(0, 40, 0.3)),))
    cost, charges = run_alone(lambda _: short, [replace(SHED, initial=0, efficiency=1, wear_cost=0)], 1)
    assert (cost, charges["shed"]) == pytest.approx((40 * 0.3 + 10 * TERMS.price_cap, 0))


amounts = st.sampled_from([0, 0.001, 80, 5000]) | st.floats(1, 500)
prices = st.sampled_from([-1, 0, 10]) | st.floats(-1, 1)
ways = st.builds(Block, st.just(0), amounts, st.floats(0, 0.1), st.floats(0, 1e-3))


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    battery=st.builds(
        Battery,
        st.just("shed"),
        amounts,
        amounts,
        amounts,
        efficiency=st.floats(0.3, 1),
        initial=st.floats(0, 1.3),
        reserve=st.floats(0, 1),
        wear_cost=st.floats(0, 0.5),
    ),
    slot=st.sampled_from([2, 900, HOUR, DAY]),
    tariff=st.lists(prices, min_size=1, max_size=5),
    line=st.none() | st.builds(Line, ways, ways),
    history=st.lists(st.none() | st.tuples(st.floats(-1, 1), prices), max_size=60),
    previewed=st.none() | st.integers(0, 60),
)
def test_bids_are_always_safe(battery, slot, tariff, line, history, previewed):
    terms, step, past = replace(TERMS, slot=slot), max(slot, 1800), []
    for index, entry in enumerate(history):
        if entry:
            share, price = entry
            deals = {"town": (share * (line.import_max if share > 0 else line.export_max), price)} if line else {}
            past.append(Seen(index * step, price, deals))
    plant_at = on_tariff(lambda hour: tariff[int(hour) % len(tariff)])
    charge = battery.initial * battery.capacity
    now = len(history) if previewed is None else previewed
    start, previews = now * step, past[::2] if previewed is not None else []
    past = [seen for seen in past if seen.start < start]
    known = outlook(plant_at, start, terms, line and {"town": line}, past, previews)
    [offer] = bids([battery], {"shed": charge}, known)

    assert len(offer.blocks) <= 8
    assert all(b.quadratic >= 0 and (b.low < 0 == b.high or b.low == 0 < b.high) for b in offer.blocks)
    ends = [b.marginal(end) for b in offer.blocks for end in (b.low, b.high)]
    assert all(-1 - 1e-12 <= price <= 10 + 1e-12 for price in ends)
    assert all(a.linear <= b.linear for a in offer.blocks if a.low for b in offer.blocks if b.high)
    take, give = sum(b.low for b in offer.blocks), sum(b.high for b in offer.blocks)
    assert -battery.charge_max - 1e-9 <= take <= give <= battery.discharge_max + 1e-9
    assert charge - battery.drain(take) * terms.hours <= max(battery.capacity, charge) + 1e-9
    assert charge - battery.drain(give) * terms.hours >= min(battery.lowest, charge) - 1e-9
    assert (offer.cost(take), offer.cost(give)) == pytest.approx((0, give * battery.wear_cost), abs=1e-9)
