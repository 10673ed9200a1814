import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import fusion
from fusion import simulate
from tests.helpers import SAMPLES, sidecar, write_rows

MADE = simulate.clicks(images=4, raters=30, objects=10, sensitivity=0.8)
TURN = MADE["clicks"]["rater"].str[5:].astype(int)
STATE = "--state", "state.json"


def batch(low, high):
    name = f"from{low}.csv"
    MADE["clicks"][TURN.between(low, high)].to_csv(name, index=False)
    return name


def test_online_follows_the_batch_and_settles():
    online = fusion.Online()
    assert len(online.update(batch(1, 1)).to_frame()) == 0
    for turn in range(2, 31):
        before, result = online.settled, online.update(batch(turn, turn))
        if turn == 20:
            earlier = result.to_frame()
        assert turn > 5 or not before
    whole = fusion.fuse(MADE["clicks"])
    scores = [fusion.score(r, MADE["truth"], radius=12).value for r in (result, whole)]
    assert scores[0] == pytest.approx(scores[1], abs=0.02) and len(online.settled) >= 2
    same = earlier.merge(result.to_frame(), on="candidate")
    assert len(same) > 0.9 * len(earlier) and (same["x_x"] - same["x_y"]).abs().max() < 6


def test_old_raters_may_add_clicks_and_other_images_stay():
    online, clicks = fusion.Online(patience=1), MADE["clicks"]
    before = online.update(clicks).to_frame(rejected=True)
    more = pd.DataFrame({"image": "image2", "rater": clicks["rater"].unique(), "x": 3.0, "y": 2.0})
    after = online.update(more).to_frame(rejected=True)
    assert after.query("image == 'image2' and x < 5")["accepted"].tolist() == [True]
    untouched = [
        f[f["image"] != "image2"][["x", "candidate"]].reset_index(drop=True)
        for f in (before, after)
    ]
    pd.testing.assert_frame_equal(*untouched)
    assert online.settled == ()


def test_the_state_file_equals_memory_and_a_repeated_batch_counts_once(cli):
    online = fusion.Online()
    for low, high in [(1, 10), (11, 11), (12, 20)]:
        expected = online.update(batch(low, high))
        cli("fuse", batch(low, high), *STATE, "-o", "out.csv")
    saved, out = Path("state.json").read_bytes(), Path("out.csv").read_bytes()
    expected.save("memory.csv")
    assert Path("memory.csv").read_bytes() == out
    assert "nothing changed" in cli("fuse", batch(5, 15), *STATE, "-o", "out.csv").err
    assert (Path("state.json").read_bytes(), Path("out.csv").read_bytes()) == (saved, out)


def test_a_repeated_batch_leaves_the_earlier_results_sidecar_alone():
    online = fusion.Online()
    first = online.update(batch(1, 10))
    again = online.update(batch(5, 10))
    assert first.sidecar()["inputs"] == ["from1.csv"]
    assert again.sidecar()["inputs"] == ["from5.csv"]


def test_runs_at_once_lose_nothing():
    command = [sys.executable, "-m", "fusion", "fuse", *STATE, "-q"]
    runs = [subprocess.Popen([*command, batch(n, n + 9), "-o", f"o{n}.csv"]) for n in (1, 11, 21)]
    assert [run.wait() for run in runs] == [0, 0, 0]
    result = fusion.Online.load("state.json").update(batch(1, 1))
    assert len(result.assignment) == MADE["clicks"]["x"].count()


def test_a_kill_while_writing_leaves_the_old_state(cli):
    cli("fuse", batch(1, 10), *STATE, "-o", "out.csv")
    saved = Path("state.json").read_bytes()
    script = """
import os, pathlib, fusion.cli
write = pathlib.Path.write_text
def die_halfway(path, text, **how):
    write(path, text[: len(text) // 2] if path.name == "state.json" else text, **how)
    if path.name == "state.json":
        os._exit(9)
pathlib.Path.write_text = die_halfway
fusion.cli.main()
"""
    arguments = "fuse", batch(11, 30), *STATE, "-o", "out.csv"
    assert subprocess.run([sys.executable, "-c", script, *arguments]).returncode == 9
    assert Path("state.json").read_bytes() == saved
    cli(*arguments)
    assert sidecar()["clicks"] == MADE["clicks"]["x"].count()


def test_a_format_1_state_opens_whole(cli):
    """The frozen sample: raters a to d clicked near (10, 10) and (50, 40); e clicked nothing."""
    shutil.copy(SAMPLES / "online-state-v1.json", "state.json")
    cli("fuse", write_rows("f,10,11", header="rater,x,y"), *STATE, "-o", "out.csv")
    found = pd.read_csv("out.csv")
    assert found[["support", "raters", "candidate"]].to_numpy().tolist() == [[5, 6, 0], [4, 6, 1]]
    assert sidecar()["images"]["image"]["settled"] and sidecar()["options"]["threshold"] == 0.4


def test_misuse_is_refused(cli, refused):
    cli("fuse", batch(1, 10), *STATE, "-m", "oem-dem", "-o", "out.csv")
    again = "fuse", "from1.csv", "-o", "out.csv"
    assert "was begun with" in refused(*again, *STATE, "-m", "oem-dem", "-p", "threshold=0.9")
    assert "cannot run online" in refused(*again, *STATE, "-m", "hac")
    assert "Two outputs" in refused(*again, "--state", "out.json")
    assert "needs --state" in refused(*again, "--patience", "2")
    assert "takes clicks" in refused("fuse", write_rows("1,a,x"), *STATE, "-o", "out.csv")
    Path("state.json").write_text(
        Path("state.json").read_text().replace('"look": [0', '"look": [-7')
    )
    assert "damaged" in refused(*again, *STATE)
    with pytest.raises(fusion.OutputError, match="not overwritten"):
        fusion.Online().save("from1.csv")
