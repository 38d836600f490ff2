"""Text in a legacy encoding is read as it was written, or asked about."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.errors import InputError
from cosim.foundation.decoding import decode
from cosim.inputs.measured import MeasuredSeries
from cosim.networks.opendss.script import read_script
from cosim.scenario.documents import read_document

ROWS = "\n2024-01-15 00:00;1\n2024-01-15 01:00;2\n"
TOO_SHORT = "负荷"


def table(folder, header, encoding):
    path = folder / "table.csv"
    path.write_bytes(f"time;{header}{ROWS}".encode(encoding))
    return path


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("cp932", "風力発電実績"),
        ("cp932", "エリアプライス(円/kWh)"),
        ("euc_jp", "電力の使用量"),
        ("gbk", "光伏发电功率"),
        ("cp949", "전력 사용량"),
        ("big5", "太陽能發電量"),
        ("cp1251", "Потребление, кВт"),
        ("koi8-r", "Активная мощность"),
        ("cp1250", "Zużycie energii elektrycznej [zł]"),
        ("cp1250", "Spotřeba elektřiny včetně ztrát"),
        ("cp1253", "Φορτίο συστήματος"),
        ("cp1254", "Gerçekleşen tüketim miktar\u0131"),
    ],
)
def test_a_header_is_read_as_written_and_a_run_shows_the_guess(encoding, header, tmp_path):
    path = table(tmp_path, header, encoding)
    assert cosim.read_series(path).name == header
    (notice,) = MeasuredSeries(file=path, timezone="UTC").read(False, "UTC").notices
    assert header in notice
    assert not MeasuredSeries(file=path, timezone="UTC", encoding=encoding).read(False, "UTC").notices


@pytest.mark.parametrize(
    "header",
    [
        *("Zählerstand", "Preis [€/MWh]", "Außentemperatur°C", "Pris (øre/kWh)", "Énergie consommée", "µW", "W/m²"),
        *("ENTSO-E®", "«PV»", "Åsa Öberg, Bjørn Ødegård, José, François, ÅÄÖ"),
        *("Ø Leistung", "Città", "Price £/MWh", "¿Año?", "Jäähdytys", "Orkuþörf", "Produção", "„Süd“ \u2013 Nº 1"),
    ],
)
def test_western_headers_are_never_taken_for_others(header, tmp_path):
    assert cosim.read_series(table(tmp_path, header, "cp1252")).name == header


def test_a_doubtful_file_shows_its_readings_and_the_setting_settles_it(tmp_path):
    path = table(tmp_path, TOO_SHORT, "gbk")
    with pytest.raises(InputError, match=f"gb18030 gives 'time;{TOO_SHORT}'.*big5hkscs gives .*Set encoding"):
        cosim.read_series(path)
    assert cosim.read_series(path, encoding="gbk").name == TOO_SHORT


def test_a_wrong_setting_is_named(tmp_path):
    path = table(tmp_path, "Потребление", "cp1251")
    with pytest.raises(InputError, match=r"line 1 is not utf-8 text.*cp1251 gives 'time;Потребление'"):
        cosim.read_series(path, encoding="utf-8")
    with pytest.raises(InputError, match="'base64' is not an encoding"):
        cosim.read_series(path, encoding="base64")
    saved_anew = cosim.read_series(table(tmp_path, "Потребление", "utf-8"), encoding="cp1251")
    assert saved_anew.name == "Потребление"
    assert "was not used" in saved_anew.attrs["assumed"][0]


def test_a_scenario_is_detected_asked_about_or_declares_itself(tmp_path):
    def described(text, encoding):
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        return read_document(tmp_path / "s.toml")[0]["description"]

    # The second byte of 表 is a backslash, which breaks TOML that is read as Western text.
    assert described('description = "配電線の電圧の表"', "cp932") == "配電線の電圧の表"
    assert described(f'description = "a # b"  # {TOO_SHORT}', "gbk") == "a # b"
    with pytest.raises(InputError, match="# encoding: "):
        described(f'description = "# {TOO_SHORT}"', "gbk")
    assert described(f'# encoding: gbk\ndescription = "{TOO_SHORT}"', "gbk") == TOO_SHORT


@pytest.mark.parametrize("first_line", ["New Line.a bus1=Подстанция bus2=Главная", "! encoding: cp1251"])
def test_the_scripts_of_a_circuit_share_one_encoding(first_line, tmp_path):
    master = "\n".join(["New Circuit.c", first_line, "Redirect loads.dss"])
    (tmp_path / "master.dss").write_bytes(master.encode("cp1251"))
    (tmp_path / "loads.dss").write_bytes("New Load.a bus1=д1".encode("cp1251"))  # alone, it would be ä1
    script = read_script(tmp_path / "master.dss")
    assert "д1" in repr(script.commands)
    assert any("encoding" in notice for notice in script.notices) == first_line.startswith("New")


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.binary(max_size=30))
def test_a_guess_loses_no_digit_or_separator(header):
    assert decode(b"time," + header.replace(b"\0", b"") + ROWS.encode()).text.endswith(ROWS)
