"""The same readings, saved in many ways."""

import io
import json
from datetime import date, datetime, time

import openpyxl
import pytest

from derbench.errors import InputError

# Each holds 1.5, 2.25 and 0.5 kWh in the hours from 13:00 on 31 May 2024.
FORMS = {
    "plain": "timestamp,load_kw\n2024-05-31T13:00,1.5\n2024-05-31T14:00,2.25\n2024-05-31T15:00,.5",
    "german": """
        Datum;Verbrauch [kWh]
        31.05.2024 13:00;1,5
        31.05.2024 14:00;2,25
        31.05.2024 15:00;0,5""",
    "tabs": (
        "TIME\tUSAGE_KWH\r\n2024/5/31 13:00\t1,5\r\n2024/5/31 14:00\t2,25\r\n2024/5/31 15:00\t0,5\n"
    ),
    "old mac": "time|Wh\r20240531 1300|1500\r20240531 1400|2 250\r20240531 1500|500",
    "twelve hours": """
        Date,Time,Usage (kWh)
        5/31/24,1:00 PM,1.5
        5/31/24,2 p.m.,2.25
        5/31/24,03:00:00PM,0.5""",
    "month names": """
        When,kW
        "Fri, May 31, 2024 1:00 PM",1.5
        31-May-24 14:00,2.25
        31 mai 2024 15h00,0.5""",
    "titles, units and a total": """
        Report for,J. Doe
        Period,2024-05-01,2024-05-31

        Time,Consumption,Cost
        ,kWh,EUR
        2024-05-31 13:00,1.5,9

        2024-05-31 14:00,2.25,9
        Time,Consumption,Cost
        2024-05-31 15:00,0.5,9
        Total,4.25,27
        Readings may be estimated.""",
    "unit in the title": """
        Values in kWh for a 5 kW connection
        Time,Value
        2024-05-31 13:00,1.5
        2024-05-31 14:00,2.25
        2024-05-31 15:00,0.5""",
    "newest first": "t,kWh\n2024-05-31 15:00,0.5\n2024-05-31 14:00,2.25\n2024-05-31 13:00,1.5",
    "shuffled": "t,kWh\n2024-05-31 14:00,2.25\n2024-05-31 15:00,0.5\n2024-05-31 13:00,1.5",
    "units in cells": """
        t,use
        2024-05-31 13:00,1.5 kWh
        2024-05-31 14:00,2.25kWh
        2024-05-31 15:00,0.5 kWh""",
    "end stamps": """
        Interval end,kWh
        2024-05-31 14:00,1.5
        2024-05-31 15:00,2.25
        2024-05-31 16:00,0.5""",
    "inclusive ends": "End,kWh\n2024-05-31 13:59,1.5\n2024-05-31 14:59,2.25\n2024-05-31 15:59,0.5",
    "ranges": """
        Date,Period,kWh
        2024-05-31,13:00-14:00,1.5
        2024-05-31,14:00-15:00,2.25
        2024-05-31,15:00-16:00,0.5""",
    "ranges of stamps": """
        Period,kWh
        2024-05-31 13:00:00 to 2024-05-31 14:00:00,1.5
        2024-05-31 14:00:00 to 2024-05-31 15:00:00,2.25
        2024-05-31 15:00:00 to 2024-05-31 16:00:00,0.5""",
    "numbered hours": """
        Fecha;Hora;Consumo_kWh
        31/05/2024;14;1,5
        31/05/2024;15;2,25
        31/05/2024;16;0,5""",
    "hour ending": "Date,Hour Ending,kWh\n5/31/2024,14,1.5\n5/31/2024,15,2.25\n5/31/2024,16,0.5",
    "hour starting": "Date,Start hour,kWh/h\n5/31/2024,13,1.5\n5/31/2024,14,2.25\n5/31/2024,15,0.5",
    "date on the first row": "Date,Time,kWh\n2024-05-31,13:00,1.5\n,14:00,2.25\n,15:00,0.5",
    "date in parts": """
        Year,Month,Day,Time,kW
        2024,5,31,13:00,1.5
        2024,5,31,14:00,2.25
        2024,5,31,15:00,0.5""",
    "late logger": """
        t,kW
        2024-05-31 13:00:02,1.5
        2024-05-31 13:59:58,2.25
        2024-05-31 15:00:07,0.5""",
    "spreadsheet days": "Date,kWh\n45443.5416667,1.5\n45443.5833333,2.25\n45443.625,0.5",
    "unix time": "epoch,kWh\n1717160400,1.5\n1717164000000,2.25\n1717167600,0.5",
    "an index and other dates": """
        ,Billed on,Time,Usage kWh,Peak demand kW,Reactive kvarh
        0,2024-06-15,2024-05-31 13:00,1.5,7,1
        1,2024-06-15,2024-05-31 14:00,2.25,7,1
        2,2024-06-15,2024-05-31 15:00,0.5,7,1""",
    "a table of account details": """
        Point;From;To;Quantity;Unit
        01234567890123;31/05/2024;01/06/2024;Consommation;W
        Horodate;Valeur
        2024-05-31T13:00;1500
        2024-05-31T14:00;2250
        2024-05-31T15:00;500""",
    "an account number that passes for Unix time": """
        Account;From;To;Quantity;Unit
        1234567890;31/05/2024;01/06/2024;Consommation;W
        Horodate;Valeur
        2024-05-31T13:00;1500
        2024-05-31T14:00;2250
        2024-05-31T15:00;500""",
    "account details that begin with a date": """
        From,To,Account
        2024-05-31,2024-06-01,42
        Time,kWh
        2024-05-31 13:00,1.5
        2024-05-31 14:00,2.25
        2024-05-31 15:00,0.5""",
    "a remark after the first reading": """
        Time,kWh
        2024-05-31 13:00,1.5
        Meter changed at this time,
        2024-05-31 14:00,2.25
        2024-05-31 15:00,0.5""",
    "the header again after the first reading": """
        Time,kWh
        2024-05-31 13:00,1.5
        Time,kWh
        2024-05-31 14:00,2.25
        2024-05-31 15:00,0.5""",
    "a serial number and a revision time": """
        MPRN,Date,Revised,Time,Value,Type
        1000123456,05/31/2024,06/02/2024 07:01,13:00,1.5,Import (kW)
        1000123456,05/31/2024,06/02/2024 07:01,14:00,2.25,Import (kW)
        1000123456,05/31/2024,06/02/2024 07:02,15:00,0.5,Import (kW)""",
    "subtotals": """
        Date,Time,kWh
        2024-05-31,1300,1.5
        2024-05-31,Total,1.5
        2024-05-31,1400,2.25
        2024-05-31,1500,0.5""",
    "registers": """
        Zeit;Bezug HT (kWh);Bezug NT (kWh)
        31.05.2024 13:00;1,5;
        31.05.2024 14:00;2,25;
        31.05.2024 15:00;;0,5""",
    "json lines": """
        {"time": "2024-05-31T13:00", "usage": {"kWh": 1.5}}
        {"time": "2024-05-31T14:00", "usage": {"kWh": 2.25}}
        {"time": "2024-05-31T15:00", "usage": {"kWh": "0.5"}}""",
    "json columns": """
        {"time": ["2024-05-31T13:00", "2024-05-31T14:00", "2024-05-31T15:00"],
         "powerW": [1500, 2250, 500]}""",
    "json pairs": """
        {"unit": "kWh", "values":
         [["2024-05-31T13:00", 1.5], ["2024-05-31T14:00", 2.25], ["2024-05-31T15:00", 0.5]]}""",
}


def assert_the_three_hours(site):
    assert site.load_kw.tolist() == [1.5, 2.25, 0.5]
    assert site.clock.local.tolist() == [datetime(2024, 5, 31, hour) for hour in (13, 14, 15)]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_site(site, form):
    assert_the_three_hours(site(FORMS[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_every_usual_encoding(site, encoding):
    assert_the_three_hours(site(f"Zählpunkt Süd{FORMS['german']}".encode(encoding)))


def test_a_file_without_a_header_needs_only_the_unit(site):
    text = FORMS["plain"].partition("\n")[2]
    with pytest.raises(InputError, match=r"Set site.unit \(--unit\) to W, kW, Wh or kWh"):
        site(text)
    assert_the_three_hours(site(text, unit="KWH"))


def test_a_workbook_with_a_cover_and_typed_cells(site):
    rows = [[date(2024, 5, 31), time(13 + n), kwh] for n, kwh in enumerate([1.5, 2.25, 0.5])]
    cover = [["Printed", date(2024, 6, 1)]]
    assert_the_three_hours(site(workbook(Cover=cover, Data=[["Date", "Time", "kWh"], *rows])))


def test_two_sheets_of_readings_need_a_choice(site):
    a, b = ([["Time", "kW"], [datetime(2024, 5, 31), kw]] for kw in (1.234, 5.678))
    with pytest.raises(InputError, match=r"site.sheet \(--sheet\) to 'A' or 'B'"):
        site(workbook(A=a, B=b))
    assert site(workbook(A=a, B=b), sheet="b").load_kw.tolist() == [5.678]


def test_text_among_a_workbooks_whole_numbers_may_have_thousands(site):
    rows = [["Time", "Wh"], [datetime(2024, 5, 31, 1), 479], [datetime(2024, 5, 31, 2), "1.566"]]
    with pytest.raises(InputError, match=r"row 3: .*decimal_mark"):
        site(workbook(A=rows))


@pytest.mark.parametrize(
    "headings",
    [
        [f"{h:02}:00" for h in range(24)],
        [f"{h % 24:02}:00" for h in range(1, 25)],
        [f"{h:02}:00-{(h + 1) % 24:02}:00" for h in range(24)],
        [f"{(h - 1) % 12 + 1}:00 {'AM' if h < 12 else 'PM'}" for h in range(24)],
        [f"HE{h}" for h in range(1, 25)],
    ],
)
def test_one_row_a_day(site, headings):
    days = [(day, [(7 * h + day) % 5 for h in range(24)]) for day in (14, 13)]
    rows = [f"2024-05-{day},kWh,{','.join(map(str, kwh))},{sum(kwh)}" for day, kwh in days]
    read = site("\n".join([f"Date,Unit,{','.join(headings)},Total", *rows]))
    assert read.load_kw.tolist() == days[1][1] + days[0][1]
    assert read.clock.stamps()[0] == "2024-05-13T00:00:00"


def test_one_row_per_direction_and_register(site):
    read = site("""
        Start,Register,Volume,Unit
        2024-05-31 06:00,Offtake Night,2,kWh
        2024-05-31 06:00,Injection Night,0,kWh
        2024-05-31 07:00,Offtake Day,1,kWh
        2024-05-31 07:00,Injection Day,4,kWh""")
    assert read.net_kw.tolist() == [2, -3]


def test_json_with_a_list_for_each_flow(site):
    def values(*wh):
        return [{"date": f"2024-05-31 1{n}:00:00", "value": v} for n, v in enumerate(wh)]

    meters = [
        {"type": "Production", "values": values(3000, 4000)},
        {"type": "Consumption", "values": values(1234.0, 500)},
    ]
    read = site(json.dumps({"details": {"unit": "Wh", "meters": meters}}))
    assert (read.load_kw.tolist(), read.solar_kw.tolist()) == ([1.234, 0.5], [3, 4])


def test_the_plain_form_gives_every_float_back(site, hourly):
    load_kw = [0.1 + 0.2, 1 / 3, 1e-7, 1.234, 12345.678901234567]
    read = site(hourly("timestamp,load_kw,solar_kw", [f"{kw!r},0" for kw in load_kw]))
    assert read.load_kw.tolist() == load_kw
    assert (read.name, read.notes, read.clock.utc_offset_s) == ("meter", (), None)


@pytest.mark.parametrize(
    ("cells", "kw"),
    [
        (["1.234,5", "2"], [1234.5, 2]),
        (["1,234.5", "2"], [1234.5, 2]),
        (["1'234.5", "1e3"], [1234.5, 1000]),
        (["1.234", "0,5"], [1234, 0.5]),
        (["1,234", "2,500"], [1.234, 2.5]),
    ],
)
def test_decimal_marks(site, cells, kw):
    read = site(f"time;kW\n2024-05-31 13:00;{cells[0]}\n2024-05-31 14:00;{cells[1]}")
    assert read.load_kw.tolist() == kw


def test_a_mark_that_may_be_either_needs_the_setting(site):
    text = "time;Wh\n2024-05-31 13:00;479\n2024-05-31 14:00;1.566"
    with pytest.raises(InputError, match=r"line 3: .*site.decimal_mark \(--decimal-mark\)"):
        site(text)
    assert site(text, decimal_mark="comma").load_kw.tolist() == [0.479, 1.566]


def test_a_last_row_without_a_date_is_left_out_aloud(site):
    read = site(f"{FORMS['plain']}\n,4.25")
    assert_the_three_hours(read)
    assert "Left out 1 row without a date at the end, from line 5" in read.notes[0]
