import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fusion
from tests.helpers import frame_of, rows_of, sidecar, write_csv, write_rows

OUT = "-o", "out.csv"


def labels():
    return {row[0]: row[1] for row in rows_of("out.csv")}


def test_mturk(cli, refused):
    header = (
        "HITId,HITTypeId,AssignmentId,WorkerId,AssignmentStatus,Input.image_url,Answer.category"
    )
    rows = "h1,t,1,a,Rejected,u1,dog; h1,t,2,b,Rejected,u1,dog; h1,t,3,c,Approved,u1,cat; h2,t,4,a,Submitted,u2,dog"
    assert "2 rejected" in cli("fuse", write_rows(rows, header=header), *OUT).err
    assert labels() == {"h1": "cat", "h2": "dog"}
    given = write_rows(rows, header=header + ",Answer.comment")
    assert "Answer.category, Answer.comment" in refused("fuse", given, *OUT)
    cli("fuse", given, "--columns", "label=Answer.category,item=Input.image_url", *OUT)
    assert labels() == {"u1": "cat", "u2": "dog"}


def test_toloka(cli):
    header = "INPUT:left\tINPUT:right\tOUTPUT:result\tGOLDEN:result\tASSIGNMENT:task_id\tASSIGNMENT:worker_id"
    given = write_rows("p\tq\tL\t\t1\ta; p\tr\tL\tR\t2\ta; p\tr\tL\tR\t2\tb", "in.tsv", header)
    assert "--known in.tsv" in cli("fuse", given, *OUT).err
    assert labels() == {"p | q": "L", "p | r": "L"}
    cli("fuse", given, "--known", given, *OUT)
    assert labels()["p | r"] == "R"


def test_label_studio(cli, refused):
    header = "annotation_id,annotator,created_at,id,image,lead_time,sentiment,updated_at"
    rows = "1,1,t,7,a.jpg,2.1,good,t; 2,2,t,7,a.jpg,1.5,bad,t; 3,3,t,7,a.jpg,3,good,t; 4,1,t,8,b.jpg,1,bad,t"
    cli("fuse", write_rows(rows, header=header), "-m", "vote", *OUT)
    assert labels() == {"7": "good", "8": "bad"}
    assert "image, sentiment" in refused(
        "fuse", write_rows(rows.split("; ")[0], header=header), *OUT
    )


def zooniverse(classifications):
    size = {"subject_dimensions": [None, {"naturalWidth": 100, "naturalHeight": 80}]}
    rows = [
        (user, workflow, 5, json.dumps(tasks), json.dumps(size))
        for user, workflow, tasks in classifications
    ]
    pd.DataFrame(
        rows, columns=["user_name", "workflow_id", "subject_ids", "annotations", "metadata"]
    ).to_csv("in.csv", index=False)
    return "in.csv"


@pytest.mark.parametrize("tool", ["tool", "toolIndex"])
def test_zooniverse(cli, refused, tool):
    def answers(*places):
        marks = [{"x": x, "y": y, tool: int(x == 60)} for x, y in places]
        return [{"task": "T0", "value": "Yes" if places else "No"}, {"task": "T1", "value": marks}]

    work = [(user, 1, answers((10 + n, 20), (60, 50 + n))) for n, user in enumerate("abcd")]
    given = zooniverse(
        [*work, ("e", 1, answers()), ("f", 1, answers((500, 5), (None, None))), ("a", 2, answers())]
    )
    assert "--workflow from: 1, 2" in refused("fuse", given, *OUT)
    assert "T0 (question), T1 (marks)" in refused("fuse", given, "--workflow", 1, *OUT)
    cli("fuse", given, "--workflow", 1, "--task", "T0", *OUT)
    assert labels() == {"5": "Yes"}
    marks = "fuse", given, "--workflow", 1, "--task", "T1", *OUT
    err = cli(*marks).err
    assert all(words in err for words in ("1 click outside", "1 mark with no x", "pooled"))
    assert sidecar()["images"] == {"5": {"count": 2, "raters": 6}}
    cli(*marks, "--tool", 1)
    assert pd.read_csv("out.csv")["x"].tolist() == [pytest.approx(60)]
    assert "no tool '9'" in refused(*marks, "--tool", 9)


def test_zooniverse_with_broken_json():
    given = write_rows('a,1,5,"[{""task"""', header="user_name,workflow_id,subject_ids,annotations")
    with pytest.raises(fusion.InputError, match=r"row 2.*JSON"):
        fusion.fuse(given)


def places(*columns):
    return frame_of()[["x", "y", *columns]].to_numpy().tolist()


def near(*rows):
    return [
        [pytest.approx(v, abs=0.6) if isinstance(v, int | float) else v for v in row]
        for row in rows
    ]


def sets():
    return frame_of().fillna("").groupby("item")["label"].agg("+".join).to_dict()


JITTER = [(0.4, 0.1), (-0.3, 0.4), (0.1, -0.5), (-0.2, 0.0)]


def marked(*shapes):
    """Four volunteers' classifications, each with these marks a little moved."""

    def moved(shape, dx, dy):
        return {
            k: v + {"x": dx, "y": dy}.get(k[0], 0) if k[0] in "xy" else v for k, v in shape.items()
        }

    return zooniverse(
        [
            (f"u{n}", 1, [{"task": "T0", "value": [moved(s, *d) for s in shapes]}])
            for n, d in enumerate(JITTER)
        ]
    )


@pytest.mark.parametrize(
    ("shape", "columns", "expected"),
    [
        ({"x": 10, "y": 20, "width": 30, "height": 10}, ["width", "height"], [25, 25, 30, 10]),
        (
            {"x_center": 25, "y_center": 25, "width": 30, "height": 10},
            ["width", "height"],
            [25, 25, 30, 10],
        ),
        ({"x": 25, "y": 25, "r": 6, "angle": 9}, ["radius"], [25, 25, 6]),
        ({"x": 25, "y": 25, "rx": 6, "ry": 2}, ["width", "height"], [25, 25, 12, 4]),
    ],
)
def test_zooniverse_shapes_give_their_centre_and_size(cli, shape, columns, expected):
    cli("fuse", marked({**shape, "tool": 0}), *OUT)
    assert places(*columns) == near(expected)


def test_zooniverse_frames_stay_apart_and_tools_are_classes(cli):
    given = marked(
        *({"x": 30, "y": 30, "frame": n, "tool": n, "tool_label": "ab"[n]} for n in (0, 1))
    )
    assert "No size" not in cli("fuse", given, *OUT).err
    assert places("image", "label") == near([30, 30, "5", "a"], [30, 30, "5 frame 1", "b"])
    cli("fuse", given, "--ignore", "frame", *OUT)
    assert set(frame_of()["image"]) == {5}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([["cat", "dog"], ["dog", "cat"], []], "cat+dog"),
        (
            [
                [
                    {"select_label": "Country", "option": True, "value": "f3a9", "label": "Peru"},
                    {"select_label": "Town"},
                ]
            ]
            * 2,
            "Peru",
        ),
        ([[{"select_label": "Town", "option": False, "value": "Lima"}]] * 2, "Lima"),
        ([{"selection": 2, "option": True}] * 2, 2),
    ],
)
def test_zooniverse_multiple_choices_and_dropdowns(cli, values, expected):
    cli(
        "fuse",
        zooniverse([(n, 1, [{"task": "T0", "value": v}]) for n, v in enumerate(values)]),
        "-m",
        "vote",
        *OUT,
    )
    assert "+".join(map(str, frame_of()["label"])) == str(expected)


def test_real_zooniverse_rectangles_and_circles(public):
    folder = public / "formats"
    boxes = fusion.fuse(folder / "zooniverse_v1_mixed_points.csv", workflow="4870", task="T2")
    assert (
        np.isclose(
            boxes.clicks.coordinates, [205.547 + 429.231 / 2, 88.935 + 60.970 / 2], atol=0.01
        )
        .all(axis=1)
        .any()
    )
    circles = fusion.fuse(
        folder / "zooniverse_v1_andromeda_circles.csv", workflow="3149", task="T0"
    )
    assert any(image.endswith(" frame 1") for image in circles.clicks.images)
    assert "Cluster" in set(circles.to_frame(rejected=True)["label"])


def test_mturk_keypoints_and_boxes(cli, refused):
    size = "Answer.r.inputImageProperties"
    rows = [
        ("h", n, "a.png", 80, 100, json.dumps([{"label": "cell", "x": 40 + x, "y": 50 + y}]))
        for n, (x, y) in enumerate(JITTER)
    ]
    rows.append(("h", "idle", "a.png", 80, 100, "[]"))
    cli(
        "fuse",
        write_csv(
            "in.csv",
            f"HITId,WorkerId,Input.url,{size}.height,{size}.width,Answer.r.keypoints",
            rows,
        ),
        *OUT,
    )
    assert places("label", "raters", "Input.url") == near([40, 50, "cell", 5, "a.png"])
    assert fusion.fuse("in.csv").clicks.sizes.tolist() == [[100, 80]]
    forms = [
        [
            {
                "r": {
                    "boundingBoxes": [
                        {"left": 10 + x, "top": 20 + y, "width": 8, "height": 4, "label": "car"}
                    ]
                }
            }
        ]
        for x, y in JITTER
    ]
    cli(
        "fuse",
        write_csv(
            "in.csv",
            "HITId,WorkerId,Answer.taskAnswers",
            [("h", n, json.dumps(f)) for n, f in enumerate(forms)],
        ),
        *OUT,
    )
    assert places("width", "height", "label") == near([14, 22, 8, 4, "car"])
    cut = write_csv(
        "in.csv",
        "HITId,WorkerId,Answer.r.keypoints",
        [("h", 1, '[{"x": 1, "y": 2}]'), ("h", 2, '[{"x": 1, "y')],
    )
    assert "row 3" in refused("fuse", cut, *OUT)
    outlines = write_csv(
        "in.csv", "HITId,WorkerId,Answer.r.polygons", [("h", 1, '[{"vertices": []}]')]
    )
    assert "outlines" in refused("fuse", outlines, *OUT)


def test_mturk_multi_selects_and_tick_boxes(cli):
    chosen = [["cat", "dog"], ["dog", "cat"], ["cat", "dog"], ["bird"], ["bird"]]
    rows = [("h", n, "a.png", json.dumps(own)) for n, own in enumerate(chosen)]
    cli(
        "fuse",
        write_csv("in.csv", "HITId,WorkerId,Input.url,Answer.animals.labels", rows),
        "-m",
        "vote",
        *OUT,
    )
    assert frame_of()[["label", "Input.url"]].values.tolist() == [
        ["cat", "a.png"],
        ["dog", "a.png"],
    ]
    header = "HITId,WorkerId,Answer.q.cat,Answer.q.dog"
    cli("fuse", write_rows("h,a,true,true; h,b,true,true", header=header), *OUT)
    assert sets() == {"h": "cat+dog"}
    cli("fuse", write_rows("h,a,false,true; h,b,false,true", header=header), *OUT)
    assert labels() == {"h": "dog"} and sidecar()["kind"] == "table"


def test_crowdflower(cli, refused):
    header = "_unit_id,_id,_tainted,_trust,_worker_id,mood,mood_gold,text"
    rows = [
        (
            i,
            900 + 4 * i + k,
            str(r == "D").lower(),
            0.9,
            r,
            "up" if r != "D" else "down",
            "down" * i,
            f"t{i}",
        )
        for i in range(2)
        for k, r in enumerate("ABCD")
    ]
    err = cli("fuse", write_csv("in.csv", header, rows), *OUT).err
    assert "2 tainted rows" in err and "--known in.csv" in err
    assert frame_of()[["item", "label", "ratings"]].values.tolist() == [[0, "up", 3], [1, "up", 3]]
    cli("fuse", "in.csv", "--known", "in.csv", *OUT)
    assert labels()["1"] == "down"
    cli(
        "fuse",
        write_csv(
            "in.csv", "_unit_id,_id,_worker_id,pets", [(1, n, n, "cat\ndog") for n in (1, 2)]
        ),
        *OUT,
    )
    assert sets() == {1: "cat+dog"}
    assert "full report" in refused(
        "fuse", write_rows("1,3,up", header="_unit_id,_trusted_judgments,mood"), *OUT
    )


def studio(values, **size):
    annotations = [
        {
            "id": n,
            "completed_by": {"id": n, "email": f"{n}@example.org"},
            "result": [{"from_name": "tag", "value": v, **size}],
        }
        for n, v in enumerate(values)
    ]
    skipped = {"id": 9, "completed_by": 9, "was_cancelled": True, "result": []}
    tasks = [
        {"id": 7, "data": {"image": "a.png"}, "annotations": [*annotations, skipped]},
        {"id": 8, "data": {}, "annotations": []},
    ]
    Path("in.json").write_text(json.dumps(tasks, indent=1))
    return "in.json"


@pytest.mark.parametrize(
    ("values", "kind", "expected"),
    [
        ([{"choices": ["cat"]}] * 2, None, ["cat"]),
        (
            [{"choices": ["cat", "dog"]}, {"choices": ["dog", "cat"]}, {"choices": ["cat"]}],
            "sets",
            ["cat", "dog"],
        ),
        ([{"taxonomy": [["Animal", "Cat"]]}] * 2, None, ["Animal / Cat"]),
        ([{"rating": n} for n in (2, 3, 4)], "ordinal", [3]),
        ([{"number": n} for n in (2.5, 3.5)], "numbers", [3]),
    ],
)
def test_label_studios_json(cli, values, kind, expected):
    assert "1 annotation that skipped" in cli("fuse", studio(values), *OUT).err
    assert frame_of()[["item", "label", "data.image"]].values.tolist() == [
        [7, label, "a.png"] for label in expected
    ]
    assert sidecar().get("answers") == kind and "0@example.org" in sidecar()["raters"]


@pytest.mark.parametrize(
    ("shape", "columns", "expected"),
    [
        ({"width": 0.5, "keypointlabels": ["eye"]}, ["label"], [40, 20, "eye"]),
        (
            {"width": 10, "height": 10, "rotation": 0, "rectanglelabels": ["car"]},
            ["width", "height"],
            [50, 25, 20, 10],
        ),
        (
            {"width": 10, "height": 10, "rotation": 90, "rectanglelabels": ["car"]},
            ["label"],
            [35, 30, "car"],
        ),
        (
            {"radiusX": 5, "radiusY": 5, "ellipselabels": ["egg"]},
            ["width", "height"],
            [40, 20, 20, 10],
        ),
    ],
)
def test_label_studios_marks_are_in_percent(cli, shape, columns, expected):
    size = {"original_width": 200, "original_height": 100}
    values = [{"x": 20 + x / 2, "y": 20 + y, **shape} for x, y in JITTER]
    cli("fuse", studio(values, **size), *OUT)
    assert places(*columns) == near(expected)
    rows = [(7, n, n, json.dumps([{**value, **size}])) for n, value in enumerate(values)]
    cli(
        "fuse",
        write_csv("in.csv", "id,annotator,annotation_id,tag", [*rows, (8, "", "", "")]),
        *OUT,
    )
    assert places(*columns) == near(expected)


def test_label_studios_spans_are_refused(refused):
    assert "spans" in refused("fuse", studio([{"start": 0, "end": 4, "labels": ["PER"]}]), *OUT)


def test_json_lines_a_json_list_and_parquet(cli):
    rows = [
        {"item": "007", "rater": 2**60 + n, "label": ["a", "b"], "note": None} for n in range(2)
    ]
    Path("in.jsonl").write_text("\n\n".join(map(json.dumps, rows)))
    Path("in.json").write_text(json.dumps(rows), encoding="utf-16")
    pd.DataFrame(rows).to_parquet("in.parquet")
    for name in ("in.jsonl", "in.json", "in.parquet"):
        cli("fuse", name, "--answers", "sets", *OUT)
        assert [row[:2] for row in rows_of("out.csv")] == [["007", "a"], ["007", "b"]]
        assert list(sidecar()["raters"]) == [str(2**60), str(2**60 + 1)]


def test_parquet_without_its_extra_or_cut_short(refused, monkeypatch):
    pd.DataFrame({"item": [1], "rater": [1], "label": [1]}).to_parquet("in.parquet")
    Path("cut.parquet").write_bytes(Path("in.parquet").read_bytes()[:-20])
    assert "truncated" in refused("fuse", "cut.parquet", *OUT)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "pip install pyarrow" in refused("fuse", "in.parquet", *OUT)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.json", '{"images": [{"id": 1}], "annotations": [{"image_id": 1}]}', "COCO"),
        ("a.json", '{"type": "FeatureCollection", "features": []}', "GeoJSON"),
        ("a.json", '{"a": {"b": [1]}}', "holds no list of rows"),
        ("a.json", "[1, 2]", "holds no list of rows"),
        ("a.json", '[{"item": 1, "rat', "JSON is damaged"),
        ("a.jsonl", '{"item": 1}\n{"item": 2}\n{"it', "line 3"),
        (
            "a.jsonl",
            '{"_input_hash": 1, "_task_hash": 2, "_annotator_id": "a", "id": 1, "label": "CAT", "answer": "reject"}',
            "Prodigy",
        ),
        (
            "a.xml",
            '<?xml version="1.0"?>\n<annotations>\n<points points="1,2"/>\n</annotations>',
            "CVAT",
        ),
        ("a.xml", "<odd><b/></odd>", "XML (<odd>)"),
    ],
)
def test_other_documents_are_named(refused, name, text, words):
    Path(name).write_text(text)
    assert words in refused("fuse", name, *OUT)


@pytest.mark.parametrize("first", ["[id]", "<id>", "{id}"])
def test_a_header_may_start_with_a_bracket(first):
    assert fusion.fuse(write_rows("1,a,x; 1,b,x", header=f"{first},rater,label")).labels == ["x"]


def viewer_files(header, row):
    return [
        write_rows(row.format(x=40 + x, y=10 + y), f"r{n}.csv", header)
        for n, (x, y) in enumerate(JITTER)
    ]


def test_naparis_axes_end_with_x(cli, refused):
    cli("fuse", *viewer_files("index,axis-0,axis-1", "0,{y},{x}"), *OUT)
    assert places() == near([40, 10])
    assert fusion.score("out.csv", "r0.csv", radius=2).value == 1
    files = viewer_files("index,axis-0,axis-1,axis-2", "0,3,{y},{x}")
    cli("fuse", *files, *OUT)
    assert places("z") == near([40, 10, 3])
    cli("fuse", *files, "--columns", "frame=axis-0", *OUT)
    assert places("image") == near([40, 10, 3])
    assert "one rater's" in refused("fuse", files[0], *OUT)
    shapes = viewer_files("index,shape-type,vertex-index,axis-0,axis-1", "0,path,0,{y},{x}")
    assert "shapes layer" in refused("fuse", *shapes, *OUT)


def test_imagejs_label_is_the_image(cli):
    rows = "1,a.tif:0001-0002,0,7,{x},{y},0,1; 2,b.tif,0,7,{x},{y},1,1"
    cli("fuse", *viewer_files(" ,Label,Area,Mean,X,Y,Counter,Count", rows), *OUT)
    assert places("image", "label") == near([40, 10, "a.tif", 0], [40, 10, "b.tif", 1])
    files = viewer_files("Type,Slice,X,Y,Value", "1,1,{x},{y},9; 2,40,{x},{y},9")
    assert "'Slice' as z" in cli("fuse", *files, *OUT).err
    assert sorted(frame_of()["z"].round()) == [1, 40]
