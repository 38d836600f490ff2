"""A price's unit is known or asked for, and an absurd level gets a notice."""

import pytest
from helpers import constant, hourly, quiet

from cosim.coupling.fmi.units import named_unit
from cosim.errors import InputError
from cosim.inputs import units
from cosim.inputs.charging.options import ChargingOptions
from cosim.inputs.inspection import inspect_file
from cosim.inputs.measured import MeasuredSeries
from cosim.runs.experiment import prepare
from cosim.scenario.price_levels import price_notices
from cosim.scenario.schema import Scenario
from cosim.simulation.preparation import notices

WHOLE = 20.0
CENTS = 0.2
PER_MWH = 0.02


@pytest.fixture
def read(tmp_path):
    """The record of a file whose prices are all 20."""

    def record(header, currency="EUR", cells="20", **settings):
        path = tmp_path / "prices.csv"
        title = settings.pop("title", "")
        path.write_text(f"{title}time;{header}\n2024-01-15 00:00;{cells}\n2024-01-15 01:00;{cells}\n", "utf-8")
        return MeasuredSeries(file=path, timezone="UTC", **settings).read(True, "UTC", currency)

    return record


@pytest.mark.parametrize(
    ("currency", "per_kwh", "headers"),
    [
        ("EUR", CENTS, "Sähkö (snt/kWh)|eurocent/kWh|EURc/kWh|cEUR/kWh|c€/kWh|€ct/kWh|Prix en centimes par kWh"),
        ("EUR", CENTS, "Euro-Cent/kWh|EUR ct/kWh|price_ct_kwh|Preis (Cent) pro kWh|céntimos/kWh|ct. / kW h"),
        ("EUR", CENTS, "[Cent netto/kWh]|priceCentsPerKWh|cts €/kWh|kWh price in cents|Price per kWh (ct)"),
        ("EUR", PER_MWH, "GR EUR/MWh|Zone C €/MWh|Price (EUR / MWh)|price_eur_mwh|Price/MWh|2024 Euro/MWh"),
        ("EUR", PER_MWH, "Spot [MWh]|EurPerMWh|Day-ahead (60 min, EUR/MWh)|EUR per megawatt-hour|PUN (€/MWh) c"),
        ("EUR", WHOLE, "price_per_kwh|Arbeitspreis/kWh|€/kWh"),
        ("GBP", CENTS, "GBp/kWh|Unit rate (p/kWh inc VAT)|pence per kWh|GBX/kWh"),
        ("GBP", WHOLE, "GBP/kWh|gbp_per_kwh|£/kWh"),
        ("USD", CENTS, "¢/kWh|US cents/kWh|(US cents per kilowatthour)|USc/kWh|US¢/kWh"),
        ("USD", PER_MWH, "CT $/MWh|LBMP ($/MWHr)|US$/MWh"),
        ("CAD", WHOLE, "C$/kWh|$/kWh"),
        ("SEK", CENTS, "SE3 öre/kWh|ore/kWh"),
        ("NOK", CENTS, "Pris (øre/kWh)"),
        ("NOK", WHOLE, "kr/kWh"),
        ("CHF", CENTS, "Rp./kWh|Rp/kWh"),
        ("IDR", WHOLE, "Rp/kWh"),
        ("PLN", CENTS, "gr/kWh"),
        ("PLN", PER_MWH, "RCE [zł/MWh]"),
        ("MYR", CENTS, "sen/kWh"),
        ("INR", CENTS, "paise/kWh"),
        ("INR", PER_MWH, "MCP (Rs/MWh)"),
        ("JPY", WHOLE, "システムプライス(円/kWh)|単価\uff08円\uff0f\uff4b\uff37\uff48\uff09"),
        ("KRW", WHOLE, "SMP(원/kWh)"),
        ("RMB", WHOLE, "电价(元/千瓦时)|CNY/kWh"),
        ("RUB", PER_MWH, "Цена, руб./МВт·ч"),  # noqa: RUF001
        ("tokens", WHOLE, "tokens/kWh"),
    ],
)
def test_known_units_are_converted_without_a_word(currency, per_kwh, headers, read):
    records = {header: read(header, currency) for header in headers.split("|")}
    assert {header: record.values[0] for header, record in records.items()} == pytest.approx(
        dict.fromkeys(records, per_kwh)
    )
    assert not [notice for record in records.values() for notice in record.notices]


@pytest.mark.parametrize(
    "header",
    ["mills/kWh", "k€/kWh", "Price (1000 VND/kWh)", "0.01 EUR/kWh", "fils/kWh", "千円/kWh", "Cents (EUR/kWh)"],
)
def test_an_unknown_unit_is_a_question_that_price_in_settles(header, read):
    with pytest.raises(InputError, match="Set price_in"):
        read(header)
    assert read(header, price_in="cent").values[0] == pytest.approx(CENTS)
    assert read(header, price_in="EUR").values[0] == WHOLE


@pytest.mark.parametrize(
    ("header", "settings", "before_scale"),
    [
        ("snt/kWh", {"scale": 0.01}, WHOLE),
        ("Preis (ct/kWh)", {"scale": 0.0119, "price_per": "kWh"}, WHOLE),
        ("mills/kWh", {"scale": 0.001}, WHOLE),
        ("Austria/MWh", {}, PER_MWH),
        ("Zone C MWh", {}, PER_MWH),
        ("Price (real 2020 EUR/MWh)", {}, PER_MWH),
        ("household_per_kwh", {"cells": "0.2"}, 0.2),
    ],
)
def test_a_scale_or_the_level_may_show_whole_currency(header, settings, before_scale, read):
    record = read(header, **settings)
    assert record.values[0] == pytest.approx(before_scale)
    (notice,) = record.notices
    assert "price_in" in notice


def test_a_level_that_fits_a_multiple_settles_nothing(read):
    with pytest.raises(InputError, match="Set price_in"):
        read("k€/MWh", cells="0.08")
    assert read("snt/kWh", scale=0.01, price_in="cent").values[0] == pytest.approx(CENTS)


def test_the_unit_may_stand_elsewhere_in_the_file(read):
    assert read("NO1", "NOK", title="Spot prices in øre/kWh\n").values[0] == pytest.approx(CENTS)
    assert read("price;unit", cells="20;ct/kWh").values[0] == pytest.approx(CENTS)
    assert "in PLN" in read("Price [Currency/MWh];Currency", cells="20;PLN").notices[0]


def test_settings_neither_hide_cents_nor_convert_them_twice(read):
    assert read("ct/kWh", price_per="kWh").values[0] == pytest.approx(CENTS)
    assert read("Rate (p)", "GBP", price_per="kWh").values[0] == pytest.approx(CENTS)
    assert "price_per says" in read("EUR/MWh", price_per="kWh").notices[0]
    with pytest.raises(InputError, match="not per kWh"):
        read("ct/MWh", cells="8000")
    with pytest.raises(InputError, match='also set price_in = "cent"'):
        read("value_inc_vat")
    with pytest.raises(InputError, match="price_per"):
        read("EUR/100 kWh")
    with pytest.raises(InputError, match="'beans' is not a known unit"):
        read("EUR/kWh", price_in="beans")


@pytest.mark.parametrize("header", ["USD/MWh", "p/kWh", "öre/kWh", "SpotPriceDKK per MWh"])
def test_another_currency_gets_a_notice_whose_cure_keeps_the_values(header, read):
    record = read(header)
    (notice,) = record.notices
    assert "market.currency is EUR" in notice
    confirmed = read(header, price_in=notice.split('"')[1])
    assert not confirmed.notices
    assert confirmed.values[0] == record.values[0]


@pytest.mark.parametrize(
    ("currency", "price", "complaint"),
    [
        ("EUR", constant(85), "far above"),
        ("EUR", constant(85) | {"scale": 0.001}, None),
        ("EUR", constant(0.0002), "far below"),
        ("EUR", constant(0), None),
        ("EUR", hourly([0.1, 28]), "28 EUR/kWh"),
        ("USD", {"mean_per_kwh": 40}, "far above"),
        ("JPY", constant(30), None),
        ("JPY", constant(12_000), "far above"),
        ("KRW", constant(150), None),
        ("KRW", constant(0.15), "far below"),
        ("HUF", constant(70), None),
        ("IDR", constant(1500), None),
        ("tokens", constant(1e6), None),
    ],
)
def test_a_level_is_judged_in_the_scenarios_currency(currency, price, complaint):
    notices = price_notices(Scenario(market={"currency": currency}, series={"price": price}), {})
    assert [complaint in notice for notice in notices] == ([True] if complaint else [])


def test_a_run_gives_the_notice_for_a_file_but_not_for_a_spike(tmp_path):

    def noticed(prices):
        rows = "".join(f"2024-01-01 {hour:02}:00,{price}\n" for hour, price in enumerate(prices))
        (tmp_path / "p.csv").write_text(f"time,EUR/kWh\n{rows}")
        scenario = quiet(series={"price": {"file": tmp_path / "p.csv"}}, draw_weeks=False)
        return any("any market's" in text for text in notices(prepare(scenario, ["uncontrolled"], {}).points[0].plan))

    assert noticed([90] * 24)
    assert not noticed([0.09] * 10 + [0] * 13 + [15])


@pytest.mark.parametrize(
    ("header", "kilo", "is_energy"),
    [
        ("P [K W]", 1, False),
        ("Load (M W)", 1e3, False),
        ("E [kW h]", 1, True),
        ("E (MW·h)", 1e3, True),
        ("Megawatts", 1e3, False),
        ("Нагрузка, МВт", 1e3, False),
        ("実績(万kW)", 1e4, False),
        ("電力量(千kWh)", 1e3, True),
        ("kW house", 1, False),
    ],
)
def test_spellings_of_power_and_energy(header, kilo, is_energy):
    unit = units.unit_in(header)
    assert (units.in_kilo(unit), units.is_energy(unit)) == (kilo, is_energy)


def test_a_meters_name_is_kept_apart_from_its_unit():
    assert units.unit_at_end("House 7 [K W]") == "kw"
    assert units.without_unit("House 7 [K W]") == "House 7"
    assert units.without_unit("Flat ½ [kWh]") == "Flat ½"
    assert units.unit_in("G [W m-2]") is None


def test_inspect_shows_the_money(tmp_path):
    (tmp_path / "p.csv").write_text("time,öre/kWh,mills/kWh,kWh\n2024-01-15 00:00,1,2,3\n", "utf-8")
    shown = [inspect_file(tmp_path / "p.csv", name, ChargingOptions()) for name in ("öre/kWh", "mills/kWh", "kWh")]
    assert shown[0]["price_in"] == "hundredths of NOK or SEK or DKK"
    assert "needs price_in" in shown[1]["price_in"]
    assert "price_in" not in shown[2]


def test_coupled_models_know_the_same_money():
    assert named_unit("snt/kWh", "EUR") == named_unit("ct/kWh", "EUR") == ("a price in EUR", 100, 0)
    assert named_unit("€/MWh", "EUR") == ("a price in EUR", 1000, 0)
    assert named_unit("p/kWh", "EUR").measures == "a price in GBP"
