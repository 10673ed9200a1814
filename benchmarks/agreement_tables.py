"""`agree` against statsmodels, krippendorff, irrCAC and pingouin: its figures, speed and growth.

irrCAC pins old versions of its dependencies, so install it without them:

    pip install statsmodels krippendorff pingouin && pip install --no-deps irrCAC
"""

import tempfile
from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import combinations, product
from pathlib import Path

import krippendorff
import numpy as np
import pandas as pd
import pingouin
from irrCAC.raw import CAC
from measure import FUSION, PUBLIC, row, run_command, table, timed
from statsmodels.stats import inter_rater

import fusion
from fusion.agreement.assessment import Request, measure
from fusion.core.flags import Flags
from fusion.files.reading import Reading
from fusion.kinds.inputs import Purpose
from fusion.kinds.recognising import read_inputs

LEVELS = {"classes": "nominal", "ordinal": "ordinal", "numbers": "interval"}
# This is the order of pingouin's rows.
ICCS = ["icc-1-1", "icc-a-1", "icc-c-1", "icc-1-k", "icc-a-k", "icc-c-k"]


def as_wide(long):
    return long.pivot(index="item", columns="rater", values="label").astype(float)


def peers_figures(long, wide, answers):
    """Yield (peer, (statistic, rater, other), value) for each figure that a peer gives."""
    is_complete = wide.notna().all(axis=None)
    alpha = krippendorff.alpha(wide.T.to_numpy(), level_of_measurement=LEVELS[answers])
    yield "krippendorff", ("krippendorff-alpha", None, None), alpha
    if answers == "numbers":
        if is_complete:
            found = pingouin.intraclass_corr(long, "item", "rater", "label")["ICC"]
            for name, value in zip(ICCS, found, strict=True):
                yield "pingouin", (name, None, None), value
        return

    classes = np.unique(long["label"])
    weights = "quadratic" if answers == "ordinal" else None
    fleiss = CAC(wide, "identity", list(classes), digits=12).fleiss()["est"]
    yield "irrCAC", ("fleiss-kappa", None, None), fleiss["coefficient_value"]
    yield "irrCAC", ("percent-agreement", None, None), fleiss["pa"]
    gwet = CAC(wide, weights or "identity", list(classes), digits=12).gwet()["est"]
    yield "irrCAC", ("gwet-ac", None, None), gwet["coefficient_value"]
    if is_complete:
        tallies, _ = inter_rater.aggregate_raters(wide.to_numpy())
        yield "statsmodels", ("fleiss-kappa", None, None), inter_rater.fleiss_kappa(tallies)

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
            for peer, key, value in peers_figures(long, as_wide(long), answers):
                gaps[peer].append(abs(ours[key] - value))
        largest = [f"{np.max(gaps[peer]):.0e}" if gaps[peer] else "n/a" for peer in peers]
        row(name, sum(map(len, gaps.values())), *largest)


def speed():
    """Tables of 100,000 ratings, with five for each item. Fusion's times include its intervals.

    The statistics alone start from each side's own layout: Fusion's observation, and the peers'
    table with a column for each rater.
    """
    rng = np.random.default_rng(0)
    panel = random_table(20_000, 5, 0, rng)
    crowd = panel.assign(rater=rng.random((20_000, 25)).argsort(axis=1)[:, :5].ravel())
    table(
        *("Raters", "Answers", "The peers' statistics, s", "Fusion's, s", "Fusion's speed"),
        "From a long data frame",
    )
    for long, answers in product((panel, crowd), LEVELS):
        pivoting, wide = timed(partial(as_wide, long))
        theirs, _ = timed(partial(all_peers_figures, long, wide, answers))
        reading = Reading(Flags(answers=answers))
        observation = read_inputs([("table", long)], reading, Purpose())
        ours, _ = timed(partial(measure_afresh, observation.reduced() or observation), 7)
        whole, _ = timed(partial(fusion.agree, long, answers=answers), 7)
        speeds = f"{theirs / ours:.1f}×", f"{(pivoting + theirs) / whole:.1f}×"
        row(long["rater"].nunique(), answers, theirs, ours, *speeds)


def all_peers_figures(long, wide, answers):
    return list(peers_figures(long, wide, answers))


def measure_afresh(observation):
    """Measure a copy, for which nothing has been kept from an earlier run."""
    return measure(replace(observation), Request())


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
