import base64
import io
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import fusion
from fusion import simulate
from tests.helpers import ROOT, save, save_raters

DATA = ROOT / "data"
HOSTILE = "<img src=x onerror=console.error(1)><script>console.error(2)</script>$\\frac{{ 7*7 }}$"
SHOWN = "&lt;img src=x onerror=console.error(1)&gt;&lt;script&gt;"


def page(result, **keywords):
    result.report("report.html", **keywords)
    return Path("report.html").read_text()


def hostile_result(kind):
    if kind == "image":
        raters = list(simulate.volumes(shape=(20, 20, 12), raters=3).raters.values())
        return fusion.fuse(
            dict(zip([HOSTILE, "b", "c"], raters, strict=True)), label_names={1: HOSTILE}
        )
    if kind == "clusters":
        frame = pd.read_csv(DATA / "clusters" / "points.csv")
        return fusion.fuse(frame.rename(columns={frame.columns[0]: HOSTILE}), "gmm", clusters=5)
    frame = {
        "table": lambda: simulate.ratings(items=30)["ratings"],
        "clicks": lambda: simulate.clicks(images=2)["clicks"],
        "speakers": lambda: simulate.audiovisual(segments=3)["points"],
    }[kind]()
    for column in {"item", "rater", "label", "image", "segment"} & set(frame):
        frame[column] = HOSTILE + frame[column].astype(str)
    return fusion.fuse(frame)


def in_browser(name):
    """The page as the browser has it, and its console. The page's policy logs any request."""
    browser = shutil.which("chromium") or pytest.skip("chromium is not installed")
    switches = "headless no-sandbox disable-gpu disable-background-networking enable-logging=stderr"
    command = [browser, *(f"--{switch}" for switch in switches.split()), "--dump-dom"]
    command += [
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={Path('profile').absolute()}",
    ]
    done = subprocess.run(
        [*command, Path(name).absolute().as_uri()], capture_output=True, text=True, timeout=120
    )
    return done.stdout, [line for line in done.stderr.splitlines() if "CONSOLE" in line]


@pytest.mark.parametrize("kind", ["image", "table", "clicks", "clusters", "speakers"])
def test_in_a_browser_it_asks_for_nothing_and_shows_names_as_text(kind):
    text = page(hostile_result(kind))
    shown, console = in_browser("report.html")
    assert "For a methods section" in shown and not console
    assert "<script" not in shown and (SHOWN in shown or kind == "clusters")
    assert shown.count("<img ") == text.count('src="data:image/png') > 0


def test_a_request_would_show_in_the_console():
    text = page(hostile_result("table"))
    Path("report.html").write_text(text.replace("</h1>", '</h1><img src="beside.png">'))
    assert "beside.png" in in_browser("report.html")[1][0]


def test_findings_name_the_careless_rater_and_warnings_come_first():
    made = simulate.volumes("voxelwise", shape=(20, 20, 12), accuracy=[0.95, 0.95, 0.95, 0.4, 0.95])
    text = page(fusion.fuse(made.raters, "staple", max_iter=1))
    top = text[: text.index("<h2>")]
    assert re.search(
        r"Warning:.*without converging.*need attention[^<]*: rater4 \(0\.\d+\)\.", top, re.S
    )
    assert "Warfield, Zou and Wells (2004)" in text


def test_volumes_and_agreement_are_those_of_the_written_labels():
    raters = simulate.volumes(shape=(24, 24, 16), labels=2, raters=4).raters.values()
    paths = save_raters(raters, np.diag([2, 2, 3, 1]))
    result = fusion.fuse(paths)
    dice = [fusion.score(result, path).value for path in paths]
    top, labels = page(result).split("<h2>Labels</h2>")
    volume = np.count_nonzero(result.labels)
    assert f"The consensus has {volume:,} voxels" in top and all(f"{d:.3f}" in top for d in dice)
    assert "stopping rule" not in top and "fixed number of rounds" in top
    cells = re.findall(r'"number">([^<]*)</td>', labels)
    assert cells[0] == f"{12 * volume:,}"
    assert cells[3:5] == [f"{np.mean(dice):.3f}", f"{min(dice):.3f}"]


@pytest.mark.parametrize("flip", [1, -1])
def test_the_subjects_left_is_drawn_on_the_left_in_true_proportion(flip):
    mask = np.zeros((24, 12, 1), np.uint8)
    mask[2:10, 4:8] = 1  # 8 × 8 mm, on the left
    affine = np.diag([flip, 2, 1, 1])
    text = page(fusion.fuse(save_raters([mask[::flip]] * 2, affine)))
    png = base64.b64decode(re.search(r'base64,([^"]+)', text)[1])
    pixels = np.asarray(Image.open(io.BytesIO(png)).convert("RGB"))[:, :400].astype(int)
    rows, columns = np.nonzero((pixels[..., 0] < 30) & (pixels[..., 2] > 90))
    panel = np.flatnonzero((pixels.sum(axis=2) == 0).sum(axis=0) > 100)
    assert columns.mean() < panel.mean() - 30
    assert np.ptp(rows) == pytest.approx(np.ptp(columns), rel=0.05)


def test_large_inputs_give_small_pages():
    crowd = simulate.ratings(items=5000, raters=5000)["ratings"]
    atlas = simulate.volumes(shape=(40, 40, 40), labels=137).raters
    clicks = simulate.clicks(images=1000, raters=4, objects=2, artefacts=0)["clicks"]
    for result in (fusion.fuse(crowd, "vote"), fusion.fuse(atlas), fusion.fuse(clicks, "oem")):
        text = page(result)
        assert len(text) < 2_000_000 and text.count("<tr>") < 120


def test_a_study_with_scans_and_clicks_with_photographs(cli):
    paths = save_raters(simulate.volumes(shape=(16, 16, 8), raters=3).raters.values())
    rows = [(image, path, path) for image in ("one", "two") for path in paths]
    pd.DataFrame(rows, columns=["image", "rater", "path"]).to_csv("study.csv", index=False)
    save("scans/two.nii.gz", np.arange(512).reshape(8, 8, 8), np.diag([2, 2, 1, 1]), np.int16)
    clicks = simulate.clicks(images=1)["clicks"]
    clicks.to_csv("clicks.csv", index=False)
    Image.new("RGB", (900, 700), "pink").save("photo.jpg")
    for given, out, background in (
        ("study.csv", "fused", "scans"),
        ("clicks.csv", "found.csv", "photo.jpg"),
    ):
        cli("fuse", given, "-o", out, "--report", "plain.html")
        cli("fuse", given, "-o", out, "--report", "over.html", "--background", background)
        assert Path("plain.html").read_text() != Path("over.html").read_text()


def test_mistakes_write_nothing(refused):
    start = "fuse", *save_raters([[0, 1], [1, 1]]), "-o", "out.nii.gz"
    assert ".html" in refused(*start, "--report", "report.pdf")
    assert "needs --report" in refused(*start, "--background", "r1.nii.gz")
    assert "does not exist" in refused(*start, "--report", "a.html", "--background", "none.nii")
    assert "no folder" in refused(*start, "--report", "nowhere/a.html")
    scan = save("scan.nii.gz", [5, 9])
    assert "is an input" in refused(*start[:-1], scan, "--report", "a.html", "--background", scan)
