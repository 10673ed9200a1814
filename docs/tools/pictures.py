"""Draw the tutorials' pictures, from the same simulated data as their commands use.

Run `python docs/tools/pictures.py` after a change to a method or a tutorial. The picture of the
report needs Chromium. The picture of a real hippocampus is not drawn here.
"""

import base64
import io
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import nibabel as nib
import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap

import fusion
from fusion import simulate
from fusion.report.drawing import BLUE, COLOURS, GREEN, GREY, ORANGE, PINK, RED

DOCS = Path(__file__).parents[1]
DATA = DOCS.parent / "data"
LABEL_COLOURS = ListedColormap(["white", *COLOURS[:5]]).with_extremes(bad=(0, 0, 0, 0))


def panels(count, width, height, **settings):
    """Return a new figure's axes, in one row. The size is in inches."""
    return plt.subplots(1, count, figsize=(width, height), layout="constrained", **settings)[1]


def save(name):
    plt.savefig(DOCS / "pictures" / f"{name}.png", dpi=110)
    plt.close()


def label_picture(axes, title):
    axes.set(title=title, xticks=[], yticks=[], aspect="equal")


def four_raters():
    return simulate.volumes(labels=2, raters=4, displacement=[1, 1, 1.5, 4])


def masks():
    made = four_raters()
    vote, staple = (fusion.fuse(made.raters, method) for method in ("vote", "staple"))
    middle = np.s_[:, :, made.truth.shape[2] // 2]
    of_raters, of_vote, of_staple, of_confidence = panels(4, 9.6, 3.1)

    for (name, mask), colour in zip(made.raters.items(), (BLUE, GREEN, PINK, RED), strict=True):
        of_raters.contour(mask[middle].T, [0.5], colors=colour, linewidths=1.3)
        of_raters.plot([], [], color=colour, label=name)
    of_raters.legend(loc="center", frameon=False, fontsize=9)
    label_picture(of_raters, "The raters")

    for axes, result, title in ((of_vote, vote, "Majority vote"), (of_staple, staple, "STAPLE")):
        axes.imshow(
            result.labels[middle].T, cmap=ListedColormap(["white", "#9ecae1"]), origin="lower"
        )
        axes.contour(made.truth[middle].T, [0.5], colors="black", linewidths=0.9)
        label_picture(axes, title)
        axes.set_xlabel("The black line is the truth.")

    shown = of_confidence.imshow(staple.confidence[middle].T, vmin=0.5, vmax=1, origin="lower")
    plt.colorbar(shown, shrink=0.6)
    label_picture(of_confidence, "STAPLE's confidence")
    save("masks")


def report():
    with tempfile.TemporaryDirectory() as folder:
        _truth, *files = four_raters().save(folder)
        page = Path(folder) / "report.html"
        fusion.fuse(files, "staple").report(page)
        command = [shutil.which("chromium"), "--headless", "--disable-gpu", "--hide-scrollbars"]
        command += ["--disable-background-networking", f"--user-data-dir={folder}/profile"]
        command += ["--window-size=1000,900", f"--screenshot={DOCS / 'pictures' / 'report.png'}"]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            command.append("--no-sandbox")  # Chromium does not start as root without it.
        subprocess.run([*command, page.as_uri()], check=True, capture_output=True)


def partial_labels():
    accuracy = [0.95, 0.95, 0.9, 0.9, 0.8, 0.8, 0.6, 0.6, 0.5]
    made = simulate.volumes(
        "voxelwise", raters=9, coverages=3, training=True, shape=(40, 40, 24), accuracy=accuracy
    )
    images = {name: made.raters[name] for name in ("rater1", "rater5", "rater9")}
    images["Majority vote"] = fusion.fuse(made.raters, "vote", unlabelled=255).labels
    images["STAPLER"] = fusion.fuse(made.raters, "stapler", unlabelled=255).labels
    images["The truth"] = made.truth

    _, grid = plt.subplots(2, 3, figsize=(9, 4.2), layout="constrained")
    for axes, (title, image) in zip(grid.flat, images.items(), strict=True):
        axes.patch.set(facecolor="#eeeeee", hatch="////", edgecolor="#bbbbbb")
        plane = np.ma.masked_equal(image[:, 20, :].T, 255)
        axes.imshow(plane, cmap=LABEL_COLOURS, vmin=0, vmax=5, origin="lower")
        label_picture(axes, title)
    save("partial-labels")


def ratings():
    table = pd.read_csv(DATA / "ratings" / "ratings.csv")
    truth = pd.read_csv(DATA / "ratings" / "truth.csv").set_index("item")["label"]
    result = fusion.fuse(table)
    of_raters, of_items = panels(2, 9, 3.6)

    true_accuracy = (table["label"] == table["item"].map(truth)).groupby(table["rater"]).mean()
    estimated = [result.raters[name].accuracy for name in true_accuracy.index]
    of_raters.axline((0.5, 0.5), slope=1, color=GREY, linewidth=0.8)
    of_raters.scatter(true_accuracy, estimated, color=BLUE)
    of_raters.set(title="Each rater", xlabel="True accuracy", ylabel="Estimated accuracy")

    items = result.to_frame()
    is_right = items["label"] == items["item"].map(truth)
    of_items.hist(
        [items["confidence"][~is_right], items["confidence"][is_right]],
        bins=np.linspace(0.3, 1, 15),
        stacked=True,
        color=[RED, BLUE],
        label=["Wrong labels", "Right labels"],
    )
    of_items.set(title="The fused labels", xlabel="Confidence", ylabel="Items")
    of_items.legend(frameon=False)
    save("ratings")


def clicks():
    folder = DATA / "clicks"
    result = fusion.fuse(folder / "clicks.csv", images=folder / "images.csv")
    marks, candidates, truth = (
        table[table["image"] == "image1"]
        for table in (
            result.assignments(),
            result.to_frame(rejected=True),
            pd.read_csv(folder / "truth.csv"),
        )
    )
    axes = panels(1, 7.4, 5.2)

    axes.scatter("x", "y", data=marks, s=5, color=GREY, label="Click")
    for is_accepted, colour, label in ((True, BLUE, "Accepted"), (False, ORANGE, "Rejected")):
        chosen = candidates[candidates["accepted"] == is_accepted]
        ring = {"s": 330, "facecolors": "none", "edgecolors": colour, "linewidths": 1.6}
        axes.scatter("x", "y", data=chosen, label=f"{label} candidate", **ring)
    axes.scatter("x", "y", data=truth, marker="+", s=70, color=RED, label="True object")
    axes.set(xlim=(0, 1000), ylim=(1000, 0), aspect="equal", xlabel="x, pixels", ylabel="y, pixels")
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, labelspacing=1.4)
    save("clicks")


def audio_visual():
    points = pd.read_csv(DATA / "audiovisual" / "points.csv")
    truth = pd.read_csv(DATA / "audiovisual" / "truth.csv")
    speakers = fusion.fuse(points).to_frame().astype({"segment": int})
    of_segment, over_time = panels(2, 9.6, 3.8)

    shown = points[points["segment"] == 0]
    sounds, lips = (shown[shown["modality"] == name] for name in ("audio", "visual"))
    of_segment.scatter("x", "y", data=sounds, s=14, color=ORANGE, label="Sound")
    of_segment.scatter("x", "y", data=lips, s=14, color=GREEN, marker="s", label="Lips")
    ring = {"facecolors": "none", "edgecolors": BLUE, "label": "Speaker that was found"}
    of_segment.scatter("x", "y", data=speakers[speakers["segment"] == 0], s=900, **ring)
    of_segment.set(title="Segment 0", xlim=(0, 640), ylim=(480, 0), aspect="equal")
    of_segment.set(xlabel="x, pixels", ylabel="y, pixels")
    for handle in of_segment.legend(loc="upper left", fontsize=9).legend_handles:
        handle.set_sizes([30])

    over_time.scatter("segment", "x", data=truth, s=9, color="black", label="True speaker")
    over_time.scatter("segment", "x", data=speakers, s=60, **ring)
    over_time.set(title="All segments", xlabel="Segment", ylabel="x, pixels", ylim=(0, 640))
    over_time.legend(loc="upper right", fontsize=9)
    save("audio-visual")


def clusters():
    points = pd.read_csv(DATA / "clusters" / "points.csv")
    result = fusion.fuse(points, "wd-em")
    colours = np.where(result.outliers, "#aaaaaa", np.array(COLOURS)[result.labels])
    axes = panels(1, 5, 4.6)
    axes.scatter(points["x"], points["y"], s=3 + result.weights, color=colours, linewidths=0)
    axes.set(title="Larger points weigh more. Grey ones are outliers.", xlabel="x", ylabel="y")
    axes.title.set_fontsize(10)
    axes.set_aspect("equal")
    save("clusters")


def registration():
    displacements = [1, 1, 1.5, 1.5, 2, 3]
    made = simulate.volumes(
        unregistered=True, shape=(40, 40, 30), raters=6, displacement=displacements
    )
    with tempfile.TemporaryDirectory() as folder:
        scans = {"scans": made.scans, "target": made.target}
        result = fusion.fuse(made.raters, register=True, select=4, registered=folder, **scans)
        warped = nib.load(Path(folder) / "atlas03_labels.nii.gz").get_fdata()
    shown = {
        "An atlas in its own space": (made.scans["atlas03"], made.raters["atlas03"]),
        "Its labels on the target": (made.target, warped),
        "Four atlases, fused": (made.target, result.labels),
    }
    for axes, (title, (scan, labels)) in zip(panels(3, 9, 3.5), shown.items(), strict=True):
        middle = np.s_[:, :, scan.shape[2] // 2]
        axes.imshow(scan[middle].T, cmap="gray", origin="lower")
        for label in np.unique(labels[middle])[1:].astype(int):
            is_label = labels[middle] == label
            axes.contour(is_label.T, [0.5], colors=COLOURS[label - 1])
        label_picture(axes, title)
    save("registration")


def agreement():
    """Take the Bland-Altman plots from the report on the tutorial's table of sizes."""
    page = (DOCS / "tutorials" / "agreement.md").read_text(encoding="utf-8")
    sizes = pd.read_csv(io.StringIO(re.findall(r"```csv\n(.*?)```", page, re.S)[1]))
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder) / "report.html"
        fusion.agree(sizes, wide=True, answers="numbers", report=report)
        _matrix, plots = re.findall(r'base64,(.*?)"', report.read_text(encoding="utf-8"))
    (DOCS / "pictures" / "agreement.png").write_bytes(base64.b64decode(plots))


def plugin():
    page = (DOCS / "tutorials" / "plugin.md").read_text(encoding="utf-8")
    module = {"__name__": __name__}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], module)

    def accuracy(method, **options):
        result = fusion.fuse(DATA / "ratings" / "ratings.csv", method, **options)
        return fusion.score(result, DATA / "ratings" / "truth.csv", "accuracy").value

    powers = range(0, 21, 2)
    axes = panels(1, 6, 3)
    scores = [accuracy(module["Trust"](), power=power) for power in powers]
    axes.plot(powers, scores, "o-", color=BLUE, label="trust")
    axes.axhline(accuracy("vote"), color=GREY, linestyle="--", label="vote")
    axes.set(xlabel="power", ylabel="Accuracy", xticks=powers)
    axes.legend(frameon=False)
    save("plugin")


if __name__ == "__main__":
    plt.switch_backend("agg")
    drawings = masks, report, partial_labels, ratings, clicks, audio_visual, clusters, registration
    for draw in (*drawings, agreement, plugin):
        draw()
