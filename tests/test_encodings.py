"""Files in legacy code pages give their text as written, and a note wherever the guess could be wrong."""

import io
import locale

import pytest

from rfeasibility.base.decoding import encoding_of
from rfeasibility.base.errors import InputError
from rfeasibility.tables.reader import read_table


@pytest.fixture(autouse=True)
def no_local_code_page(monkeypatch):
    monkeypatch.setattr(locale, "getencoding", lambda: "UTF-8")


def decoded(text, codec):
    content = f"{text}\n50,2,75.6\n".encode(codec)
    encoding = encoding_of(io.BytesIO(content))
    return content.decode(encoding.codec).partition("\n")[0], encoding.notes


@pytest.mark.parametrize(
    "text",
    [
        "T (°C),d (µm),A (m²),ok ±0.5°",
        "Température,Durée,Débit à l’entrée,Coût (€),Œuvre",
        "Größe,Rührer,Öl,Maß,Ø",
        "Pressão,Concentração,Ações",
        "Presión,Tamaño,¿Válido?",
        "Lämpötila,Määrä,Päällyste",
        "Hæð,Þrýstingur",
        "Viscosità,più,è",
        "x – y,“Å”,m³·h,µ,×,½",
    ],
)
def test_western_text_needs_no_note(text):
    assert decoded(text, "cp1252") == (text, ())


@pytest.mark.parametrize(
    "text",
    [
        "Müller,José,Søren,Françoise,Peña,Niccolò",
        "ÄÖÜ äöü ß",
        "äöüß",
        "éèà",
        "µ²,°±",
        "Škoda,Žilina",
        "Young´s,€/m³,¢/kWh",
        "tempÖl",
        "¬x,†,ƒ",
    ],
)
def test_mixed_western_text_stays_western(text):
    assert decoded(text, "cp1252")[0] == text


@pytest.mark.parametrize(
    ("codec", "text"),
    [
        ("gbk", "温度,时间,收率"),
        ("gbk", "T,t,压力(MPa),pH值"),
        ("gbk", "T (℃),t,y"),
        ("cp949", "온도,시간,수율"),
        ("cp949", "T,t,압력"),
        ("cp932", "温度,時間,収率"),
        ("cp932", "T,t,メモ,表示"),
        ("cp950", "溫度,時間,產率"),
        ("cp1251", "Температура,Время,Выход"),
        ("cp1251", "T,t,Опыт"),
        ("cp1253", "Θερμοκρασία,Χρόνος,Απόδοση"),
        ("cp1250", "Ciśnienie,Wydajność,Przepływ,Stężenie"),
        ("cp1250", "Čas,Výtěžek,Průtok,Měření,Šťáva"),
    ],
)
def test_other_code_pages_are_read_with_a_note(codec, text):
    found, (note,) = decoded(text, codec)
    assert found == text
    assert "guessed" in note


@pytest.mark.parametrize(
    ("codec", "text"),
    [
        ("gbk", "备注"),
        ("gbk", "温"),
        ("cp949", "비고"),
        ("cp1254", "Sıcaklık,Süre"),
        ("cp1255", "טמפרטורה"),
        ("cp950", "備註"),
        ("cp1250", "Przepływ"),
        ("cp1250", "Wydajność"),
        ("mac_roman", "T (°C),Durée"),
    ],
)
def test_too_little_text_to_be_sure_of_is_noted(codec, text):
    assert "save the file as UTF-8" in decoded(text, codec)[1][0]


def test_this_computers_code_page_settles_a_doubt(monkeypatch):
    monkeypatch.setattr(locale, "getencoding", lambda: "cp936")
    assert decoded("备注", "gbk")[0] == "备注"


@pytest.mark.parametrize(("codec", "name"), [("gbk", "粒度"), ("cp950", "溫度"), ("cp1251", "ч"), ("cp1250", "Čas")])
def test_the_names_asked_for_settle_it(tmp_path, codec, name):
    (tmp_path / "runs.csv").write_bytes(f"x,{name}\n1,2\n".encode(codec))
    assert read_table(tmp_path / "runs.csv", [name]).columns[name].tolist() == [2]


def test_a_missing_column_mentions_the_guess(tmp_path):
    (tmp_path / "runs.csv").write_bytes("温度,时间\n1,2\n".encode("gbk"))
    with pytest.raises(InputError, match="guessed to be GBK"):
        read_table(tmp_path / "runs.csv", ["x"])


@pytest.mark.parametrize(("codec", "name"), [("gbk", "反应温度"), ("cp949", "반응온도"), ("cp1251", "поток")])
def test_a_problem_file_keeps_its_text_and_reports_the_guess(rfeas, tmp_path, codec, name):
    path = tmp_path / "problem.yaml"
    path.write_bytes(f"variables:\n  {name}: [0, 1]\nconstraints:\n  c: {name} <= 0.5\n".encode(codec))
    result = rfeas("check", path, "--json").json
    assert result["variables"] == [name]
    assert name in result["notes"][0]
