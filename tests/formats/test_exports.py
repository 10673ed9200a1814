import json

import pandas as pd
import pytest

import fusion
from tests.helpers import rows_of, sidecar, write_rows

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
