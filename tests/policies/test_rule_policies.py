import pytest
from helpers import NO_WEAR, battery, quiet, run_one, visit
from pytest import approx

import cosim


def by_half_day(morning, afternoon):
    return {"kind": "tariff", "price_per_kwh": morning, "periods": [{"hours": [12, 24], "price_per_kwh": afternoon}]}


def test_self_consumption_stores_the_surplus_and_uses_it_later():
    scenario = quiet(
        series={"pv": by_half_day(1, 0)},
        pv=[{"peak_kw": 10}],
        loads=[{"peak_kw": 6}],
        batteries=[battery(initial_soc=0)],
    )
    row = run_one(scenario, "self-consumption")
    assert (row.export_kwh, row.import_kwh) == approx((0, 72 - 48))


@pytest.mark.parametrize(("high", "cycles"), [(0.3, 12 * 10 * 0.8 / 100), (0.11, 0)])
def test_price_threshold_trades_only_when_the_spread_pays(high, cycles):
    scenario = quiet(
        series={"price": by_half_day(0.1, high)}, batteries=[battery(charge_efficiency=0.8)], warmup_days=1
    )
    assert run_one(scenario, "price-threshold").battery_cycles == approx(cycles)


def test_peak_shaving_holds_its_limit():
    scenario = quiet(series={"load": by_half_day(0.5, 1)}, loads=[{"peak_kw": 20}], batteries=[battery()])
    assert run_one(scenario | {"policy": {"peak-shaving": {"limit_kw": 14}}}, "peak-shaving").peak_import_kw == approx(
        14
    )


def test_least_laxity_serves_the_urgent_first_within_the_limit():
    cars = [
        {"name": name, "capacity_kwh": 70, "visits": [visit(0.1, leaves_h, 0.5, 0.7)], "wear": NO_WEAR}
        for name, leaves_h in (("patient", 9), ("urgent", 2.2))
    ]
    row = run_one(quiet(vehicles=cars, step_minutes=1, policy={"least-laxity": {"limit_kw": 7}}), "least-laxity")
    assert (row.peak_import_kw, row.ev_unmet_kwh, row.import_kwh) == approx((7, 0, 28))


@pytest.mark.slow
def test_volt_watt_curtails_only_where_the_voltage_is_high():
    scenario = quiet(
        network={"feeder": "ieee69", "load_scale": 0.2},
        pv=[{"bus": [2, 27], "peak_kw": 1500}],
        warmup_days=0.25,
        output={"traces": ["pv_kw"]},
    )
    results = cosim.run(scenario, ["uncontrolled", "volt-watt"], workers=1)
    free, held = results.table.v_max_pu
    assert held < 1.05 < free
    assert results.trace("volt-watt").pv_kw.between(-2900, -2000).all()
