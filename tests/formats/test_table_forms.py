"""Any table, saved in any usual way, gives the clean result."""

import csv
import gzip
import io
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fusion
from fusion import simulate
from tests.helpers import load, rows_of, save, write_rows

OUT = "-o", "out.csv"
WORDS = {"class1": "café, noir", "class2": 'naïve "b"', "class3": "größe; 3"}
TABLES = {
    "ratings": (simulate.ratings(items=20, raters=5, per_item=3)["ratings"].replace(WORDS), {}),
    "clicks": (simulate.clicks(images=2, raters=6, objects=3)["clicks"], {}),
    "features": (
        simulate.clusters(points=40, outliers=0)["points"],
        {"method": "gmm", "clusters": 2},
    ),
    "speakers": (simulate.audiovisual(segments=2)["points"], {}),
}
SYNONYMS = {
    "item": "Task ID",
    "rater": "worker_id",
    "label": "Answer",
    "image": "Subject",
    "x": "X (px)",
}


def saved_somehow(frame, rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    delimiter, mark = pick(",", ";", "\t"), pick(".", ",")
    rows = [
        [pick(c, c.upper(), f" {c} ", SYNONYMS.get(c, c)) for c in frame],
        *frame.to_numpy().tolist(),
    ]
    if pick(True, False):
        rows.insert(rng.integers(1, len(rows)), [""] * len(rows[0]))
    at = pick(None, 0, 1, len(rows[0]))
    rows = rows if at is None else [[*row[:at], "", *row[at:]] for row in rows]
    rows = pick([], [["Results, March; final"]], [["Title"], []], [[]]) + rows + pick([], [[], []])
    if rng.random() < 0.15:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" or cell != cell else cell for cell in row])
        book.save("in.xlsx")
        return "in.xlsx"
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=delimiter,
        lineterminator="\n",
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    )
    writer.writerows(
        [
            ("" if c != c else f"{c:.4f}".replace(".", mark)) if isinstance(c, float) else c
            for c in row
        ]
        for row in rows
    )
    lines = (pick("", f"sep={delimiter}\n") + text.getvalue()).replace(
        "\n", pick("\n", "\r\n", "\r")
    )
    data = lines.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"))
    name = pick("in.csv", "in.txt", "in.csv.gz")
    Path(name).write_bytes(gzip.compress(data) if name.endswith("gz") else data)
    return name


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("kind", TABLES)
def test_any_form_gives_the_clean_result(kind, seed):
    frame, options = TABLES[kind]
    frame.to_csv("clean.csv", index=False)
    given = saved_somehow(frame, np.random.default_rng([seed, len(kind)]))
    pd.testing.assert_frame_equal(
        *(fusion.fuse(f, **options).to_frame() for f in (given, "clean.csv"))
    )


@pytest.mark.parametrize("seed", range(10))
def test_known_labels_and_truths_too(seed):
    frame, truth = (
        TABLES["ratings"][0],
        simulate.ratings(items=20, raters=5)["truth"].replace(WORDS),
    )
    given = saved_somehow(truth, np.random.default_rng(seed))
    assert fusion.score(fusion.fuse(frame, known=given), truth).value == 1
    assert fusion.score(truth, given).value == 1


@pytest.mark.parametrize("kind", TABLES)
def test_damaged_tables_give_our_error_or_a_result(kind):
    frame, options = TABLES[kind]
    rng, refusals = np.random.default_rng(0), 0
    for attempt in range(60):
        path = Path(saved_somehow(frame[:40], rng))
        damaged = bytearray(path.read_bytes())
        for at in rng.integers(len(damaged) if attempt % 2 else 40, size=rng.integers(1, 4)):
            damaged[at] = rng.integers(256)
        path.write_bytes(damaged[: rng.integers(1, len(damaged))] if attempt % 5 == 0 else damaged)
        try:
            fusion.fuse(path, output="out.csv", **options)
        except fusion.FusionError:
            refusals += 1
    assert refusals >= 10


def test_standard_input(cli, monkeypatch):
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO("item;rater;label\n1;a;é".encode("utf-16")))
    )
    cli("fuse", "-", *OUT)
    assert rows_of("out.csv")[0][:2] == ["1", "é"]


@pytest.mark.parametrize(
    ("codec", "label"),
    [("cp1251", "кошка"), ("shift_jis", "ねこ"), ("cp850", "müde"), ("mac_roman", "été")],
)
def test_a_guessed_code_page_is_never_silent(cli, refused, codec, label):
    Path("in.csv").write_bytes(f"item,rater,label\n1,a,{label}\n1,b,{label}\n".encode(codec))
    assert "--encoding" in cli("fuse", "in.csv", *OUT).err
    assert not cli("fuse", "in.csv", "--encoding", codec, *OUT).err
    assert rows_of("out.csv")[0][1] == label
    assert "not an encoding" in refused("fuse", "in.csv", "--encoding", "klingon", *OUT)


def test_errors_name_the_encoding_of_a_file_with_null_bytes(refused):
    Path("in.csv").write_bytes(b"item,rater,label\n1,a,caf\xe9\0\n")
    assert "--encoding klingon" in refused("fuse", "in.csv", "--encoding", "klingon", *OUT)
    assert "not valid ascii" in refused("fuse", "in.csv", "--encoding", "ascii", *OUT)


@pytest.mark.parametrize(
    ("cells", "flags", "expected"),
    [
        ('"1,234"; "2,500"', {}, "--decimal"),
        ('"1,234"; "2,500"', {"decimal": "."}, [1234, 2500]),
        ('"1,234"; "2,500"', {"decimal": ","}, [1.234, 2.5]),
        ('"1,234"; "2,5"', {}, [1.234, 2.5]),
        ('"1,234.5"; 7', {}, [1234.5, 7]),
        ('"1.234,5"; 1 000', {}, [1234.5, 1000]),
        ('1.234; "2,5"', {}, "--decimal"),
        ('1.5; "2,5"', {}, "decimal mark is"),
        ("\u22121.5; 1e3", {}, [-1.5, 1000]),
        ("1_0; 2", {}, "not a number"),
    ],
)
def test_numbers_are_read_or_doubted(cells, flags, expected):
    given = write_rows(
        "; ".join(f"{cell},{n}" for n, cell in enumerate(cells.split("; "))), header="a,b"
    )
    if isinstance(expected, str):
        with pytest.raises(fusion.InputError, match=expected):
            fusion.fuse(given, "gmm", **flags)
    else:
        assert fusion.fuse(given, "gmm", **flags).points.coordinates[:, 0].tolist() == expected


def test_several_sheets_need_a_choice(cli, refused):
    with pd.ExcelWriter("in.xlsx") as book:
        for name in ("pilot", "main"):
            pd.DataFrame({"item": [7], "rater": ["a"], "label": [name]}).to_excel(
                book, sheet_name=name, index=False
            )
    assert "pilot, main" in refused("fuse", "in.xlsx", *OUT)
    cli("fuse", "in.xlsx", "--sheet", "main", *OUT)
    assert rows_of("out.csv")[0][:2] == ["7", "main"]


def test_windows_paths_in_a_study(cli, refused):
    save("masks/a.nii", [0, 1])
    for path in ("masks\\a.nii", ".\\masks\\a.nii", "C:\\Users\\ann\\masks\\a.nii"):
        cli("fuse", write_rows(f"a,{path}", header="Rater,File"), "-o", "out.nii")
        assert load("out.nii").ravel().tolist() == [0, 1]
    assert "Windows" in refused(
        "fuse", write_rows("a,D:\\other\\out.nii", header="rater,path"), "-o", "o.nii"
    )


def test_a_table_that_unpacks_past_the_limit(refused):
    Path("in.csv.gz").write_bytes(gzip.compress(b"1,a,x\n" * 10**6))
    assert "--limit bytes" in refused("fuse", "in.csv.gz", "--limit", "bytes=1000000", *OUT)


def test_a_stray_byte_in_utf_8_is_reported(refused):
    Path("in.csv").write_bytes("item,rater,label\n1,a,é\n1,b,é\n2,a,é\n".encode() + b"2,b,\xe9\n")
    assert "line 5" in refused("fuse", "in.csv", *OUT)


def test_full_stops_and_full_width_letters_make_no_new_class():
    assert fusion.fuse(
        write_rows("1,a,cat; 1,b,cat.; 1,c,\uff43\uff41\uff54; 2,a,cat")
    ).classes == ("cat",)
