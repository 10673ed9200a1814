"""`agree` against statsmodels, krippendorff, irrCAC and pingouin: its figures, speed and growth.

irrCAC pins old versions of its dependencies, so install it without them:

    pip install statsmodels krippendorff pingouin && pip install --no-deps irrCAC
"""

import tempfile
from collections import defaultdict
from itertools import combinations
from pathlib import Path

import krippendorff
import numpy as np
import pandas as pd
import pingouin
from irrCAC.raw import CAC
from measure import FUSION, PUBLIC, row, run_command, table, timed
from statsmodels.stats import inter_rater

import fusion

LEVELS = {"classes": "nominal", "ordinal": "ordinal", "numbers": "interval"}
# This is the order of pingouin's rows.
ICCS = ["icc-1-1", "icc-a-1", "icc-c-1", "icc-1-k", "icc-a-k", "icc-c-k"]


def peers_figures(long, answers):
    """Yield (peer, (statistic, rater, other), value) for each figure that a peer gives."""
    wide = long.pivot(index="item", columns="rater", values="label").astype(float)
    is_complete = wide.notna().all(axis=None)
    alpha = krippendorff.alpha(wide.T.to_numpy(), level_of_measurement=LEVELS[answers])
    yield "krippendorff", ("krippendorff-alpha", None, None), alpha
    if answers == "numbers":
        if is_complete:
            found = pingouin.intraclass_corr(long, "item", "rater", "label")["ICC"]
            for name, value in zip(ICCS, found, strict=True):
                yield "pingouin", (name, None, None), value
        return

    weights = "quadratic" if answers == "ordinal" else None
    fleiss = CAC(wide, digits=12).fleiss()["est"]
    yield "irrCAC", ("fleiss-kappa", None, None), fleiss["coefficient_value"]
    yield "irrCAC", ("percent-agreement", None, None), fleiss["pa"]
    gwet = CAC(wide, weights or "identity", digits=12).gwet()["est"]
    yield "irrCAC", ("gwet-ac", None, None), gwet["coefficient_value"]
    if is_complete:
        tallies, _ = inter_rater.aggregate_raters(wide.to_numpy())
        yield "statsmodels", ("fleiss-kappa", None, None), inter_rater.fleiss_kappa(tallies)

    classes = np.unique(long["label"])
    for rater, other in combinations(wide.columns, 2):
        both = np.searchsorted(classes, wide[[rater, other]].dropna().to_numpy())
        crossed = np.zeros((len(classes), len(classes)))
        np.add.at(crossed, tuple(both.T), 1)
        if len(np.unique(both)) > 1:
            kappa = inter_rater.cohens_kappa(crossed, wt=weights, return_results=False)
            yield "statsmodels", ("cohen-kappa", *sorted(map(str, (rater, other)))), kappa


def our_figures(long, answers):
    figures = {}
    for figure in fusion.agree(long, answers=answers).figures:
        if figure.label is None:
            pair = sorted([figure.rater, figure.other]) if figure.rater else (None, None)
            figures[figure.statistic, *pair] = figure.value
    return figures


def random_table(n_items, n_raters, missing, rng):
    seen = rng.normal(size=(n_items, 1)) + rng.normal(0, 0.6, (n_items, n_raters))
    item, rater = np.nonzero(rng.random(seen.shape) >= missing)
    labels = np.digitize(seen + rng.normal(0, 0.2, n_raters), [-1, -0.3, 0.3, 1])
    return pd.DataFrame({"item": item, "rater": rater, "label": labels[item, rater]})


def equality():
    """The peers take one rating from each rater, so only the first of any repeats is kept."""
    rng = np.random.default_rng(0)
    tils = pd.read_csv(PUBLIC / "numbers" / "tils" / "labels.csv")
    sets = {
        name: [(pd.read_csv(PUBLIC / "tables" / name / "labels.csv"), kind) for kind in LEVELS]
        for name in ("anesthesia", "caries")
    }
    graded = tils.drop(columns="label").rename(columns={"grade": "label"})
    sets["tils"] = [
        (tils.drop(columns="grade"), "numbers"),
        (graded, "ordinal"),
        (graded, "classes"),
    ]
    sets["40 random tables, half with gaps"] = [
        (random_table(rng.integers(30, 200), rng.integers(2, 7), missing, rng), kind)
        for missing in (0, 0.3) * 20
        for kind in LEVELS
    ]
    peers = ["statsmodels", "krippendorff", "irrCAC", "pingouin"]
    table("Data", "Figures", *(f"Largest difference from {peer}" for peer in peers))
    for name, cases in sets.items():
        gaps = defaultdict(list)
        for long, answers in cases:
            long = long.drop_duplicates(["item", "rater"])
            ours = our_figures(long, answers)
            for peer, key, value in peers_figures(long, answers):
                gaps[peer].append(abs(ours[key] - value))
        largest = [f"{np.max(gaps[peer]):.0e}" if gaps[peer] else "n/a" for peer in peers]
        row(name, sum(map(len, gaps.values())), *largest)


def speed():
    """From a long data frame of 100,000 ratings. Only Fusion's time includes every interval."""
    long = random_table(20_000, 5, 0, np.random.default_rng(0))
    table("Answers", "The peers together, s", "Fusion, s", "Fusion's speed")
    for answers in LEVELS:
        theirs, _ = timed(lambda answers=answers: list(peers_figures(long, answers)))
        ours, _ = timed(lambda answers=answers: fusion.agree(long, answers=answers))
        row(answers, theirs, ours, f"{theirs / ours:.1f}×")


def growth(scratch):
    """The whole command, on tables of five raters."""
    sizes = (20_000, 200_000, 2_000_000)
    table("Answers", *(f"{size:,} ratings, s" for size in sizes), "Peak memory, MB")
    for size in sizes:
        long = random_table(size // 5, 5, 0, np.random.default_rng(0))
        long.to_csv(scratch / f"{size}.csv", index=False)
    for answers in LEVELS:
        flags = ["--answers", answers, "-o", scratch / "out.csv"]
        runs = [run_command([*FUSION, "agree", scratch / f"{n}.csv", *flags], 2) for n in sizes]
        row(answers, *(f"{seconds:.1f}" for seconds, _ in runs), round(runs[-1][1]))


if __name__ == "__main__":
    equality()
    speed()
    with tempfile.TemporaryDirectory() as folder:
        growth(Path(folder))
