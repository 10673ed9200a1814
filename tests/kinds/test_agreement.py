"""`agree` on tables, against other packages, published figures and the plain equations."""

import json
from itertools import combinations, permutations, product
from pathlib import Path

import krippendorff
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats import inter_rater
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.proportion import proportion_confint

import fusion
from tests.helpers import frame_of, long_form, write_csv, write_rows

# Shrout and Fleiss (1979), table 2: six targets and four judges.
JUDGED = np.array(
    [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
)


def random_grades(seed, n_items=60, n_raters=4, missing=0.3):
    """Grades from 0 to 3, in an (items, raters) array with NaN for gaps."""
    rng = np.random.default_rng(seed)
    seen = rng.normal(size=(n_items, 1)) + rng.normal(0, 0.6, (n_items, n_raters))
    grades = np.digitize(seen, [-0.8, 0, 0.8]).astype(float)
    grades[rng.random(grades.shape) < missing] = np.nan
    return grades[~np.isnan(grades).all(axis=1)]


def agree(array, answers="classes"):
    return fusion.agree(long_form(array).dropna(), answers=answers)


def find(agreement, statistic, rater=None, other=None, label=None):
    (figure,) = [
        figure
        for figure in agreement.figures
        if (figure.statistic, figure.rater, figure.other, figure.label)
        == (statistic, rater, other, label)
    ]
    return figure


def gwets_formulas(grades, weights):
    """Agreement, Fleiss' kappa and Gwet's AC, item by item as in Gwet (2014)."""
    items = [row[~np.isnan(row)].astype(int) for row in grades]
    observed = np.mean(
        [np.mean([weights[p] for p in permutations(row, 2)]) for row in items if len(row) > 1]
    )
    shares = np.mean([np.bincount(row, minlength=4) / len(row) for row in items], axis=0)
    chances = shares @ weights @ shares, weights.sum() / (4 * 3) * (shares @ (1 - shares))
    return observed, *((observed - chance) / (1 - chance) for chance in chances)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("answers", ["classes", "ordinal"])
def test_tables_with_gaps_give_the_usual_coefficients(seed, answers):
    grades = random_grades(seed)
    found = agree(grades, answers)
    is_ordinal = answers == "ordinal"
    quadratic = 1 - np.subtract.outer(range(4), range(4)) ** 2 / 9
    observed, kappa, _ = gwets_formulas(grades, np.eye(4))
    *_, gwet = gwets_formulas(grades, quadratic if is_ordinal else np.eye(4))
    alpha = krippendorff.alpha(
        grades.T, level_of_measurement="ordinal" if is_ordinal else "nominal"
    )
    names = ["percent-agreement", "fleiss-kappa", "gwet-ac", "krippendorff-alpha"]
    assert [found[name].value for name in names] == pytest.approx([observed, kappa, gwet, alpha])

    for first, second in combinations(range(4), 2):
        crossed = np.histogram2d(grades[:, first], grades[:, second], np.arange(5) - 0.5)[0]
        expected = inter_rater.cohens_kappa(crossed, wt="quadratic" if is_ordinal else None)
        assert find(found, "cohen-kappa", str(first), str(second)).value == pytest.approx(
            expected.kappa
        )


def test_each_class_has_the_kappa_of_that_class_against_the_rest():
    grades = random_grades(0, missing=0)
    found = agree(grades)
    for label in range(4):
        tallies, _ = inter_rater.aggregate_raters(grades == label)
        figure = find(found, "fleiss-kappa", label=str(label))
        assert figure.value == pytest.approx(inter_rater.fleiss_kappa(tallies))
        assert figure.low == pytest.approx(agree((grades == label) * 1)["fleiss-kappa"].low)


@pytest.mark.parametrize("answers", ["classes", "ordinal", "numbers"])
def test_intervals_are_as_wide_as_the_jackknife_makes_them(answers):
    grades = random_grades(1, n_items=40, n_raters=3, missing=0.15)
    many = np.tile(grades, (50, 1))  # With this many items, any sound interval is nearly symmetric.
    whole = agree(many, answers)
    without_one = [agree(np.delete(many, item, axis=0), answers) for item in range(len(grades))]
    for place, figure in enumerate(whole.figures):
        if figure.statistic.startswith(("icc", "lower", "upper")):
            continue  # Their intervals rest on a Gaussian model.
        values = [agreement.figures[place].value for agreement in without_one]
        error = np.sqrt((len(many) - 1) * np.var(values))
        assert figure.high - figure.low == pytest.approx(2 * 1.96 * error, rel=0.02), figure


def test_perfect_agreement_on_a_few_items_has_an_interval_of_some_width():
    found = agree([[0, 0], [1, 1]] * 10)
    tail = 2 * stats.norm.sf(stats.t.ppf(0.975, 19))
    low, _ = proportion_confint(20, 20, tail, "wilson")
    assert (found["percent-agreement"].value, found["percent-agreement"].high) == (1, 1)
    assert found["percent-agreement"].low == pytest.approx(low)
    assert find(found, "cohen-kappa", "0", "1").low == pytest.approx(2 * low - 1)


def test_iccs_and_their_intervals_are_those_of_shrout_and_fleiss():
    found = agree(JUDGED, "numbers")
    published = {
        "icc-1-1": (0.17, -0.13, 0.72),
        "icc-a-1": (0.29, 0.02, 0.76),
        "icc-c-1": (0.71, 0.34, 0.95),
        "icc-1-k": (0.44, -0.88, 0.91),
        "icc-a-k": (0.62, 0.07, 0.93),
        "icc-c-k": (0.91, 0.68, 0.99),
    }
    for name, expected in published.items():
        figure = found[name]
        assert (figure.value, figure.low, figure.high) == pytest.approx(expected, abs=0.005)


def test_numbers_with_gaps_all_count_whatever_their_unit():
    values = random_grades(2) + np.array([0, 0.5, -0.3, 0.1])
    long = long_form(values).dropna()
    squares = anova_lm(ols("label ~ C(item) + C(rater)", long).fit(), typ=2)
    of_items, _, error = squares["sum_sq"] / squares["df"]
    item_variance = (of_items - error) * (len(values) - 1) / (len(long) - 4)
    differences = pd.Series(values[:, 0] - values[:, 2]).dropna()

    for scale, origin in ((1, 0), (1e-9, 0), (1, 1e7)):
        found = agree(values * scale + origin, "numbers")
        assert found["icc-c-1"].value == pytest.approx(item_variance / (item_variance + error))
        assert found["krippendorff-alpha"].value == pytest.approx(krippendorff.alpha(values.T))
        bias, limit = (find(found, name, "0", "2") for name in ("bias", "upper-limit"))
        expected = stats.ttest_1samp(differences, 0).confidence_interval()
        assert (bias.low / scale, bias.high / scale) == pytest.approx(expected)
        assert limit.value / scale == pytest.approx(differences.mean() + 1.96 * differences.std())


def test_items_that_each_have_their_own_raters_get_only_the_one_way_icc():
    long = long_form(JUDGED).assign(rater=range(JUDGED.size))
    found = fusion.agree(long, answers="numbers")
    assert found["icc-1-1"].value == pytest.approx(0.17, abs=0.005)
    assert found["icc-a-1"].value is None
    assert any("share too few items" in note and "icc-a-1" in note for note in found.notes)


def test_repeats_give_a_raters_agreement_with_themselves_and_one_vote_among_the_rest():
    grades = random_grades(3, n_raters=4, missing=0)
    long = long_form(grades).replace({"rater": {3: 0}})
    found = fusion.agree(long, answers="classes")
    tallies, _ = inter_rater.aggregate_raters(grades[:, [0, 3]])
    assert find(found, "cohen-kappa", "0", "0").value == pytest.approx(
        inter_rater.fleiss_kappa(tallies)
    )
    either = [
        agree(grades[:, raters])["percent-agreement"].value for raters in ([0, 1, 2], [3, 1, 2])
    ]
    assert found["percent-agreement"].value == pytest.approx(np.mean(either))

    found = fusion.agree(long, answers="numbers")
    repeatability = 1.96 * np.sqrt(np.mean((grades[:, 0] - grades[:, 3]) ** 2))
    assert find(found, "upper-limit", "0", "0").value == pytest.approx(repeatability)
    one_way = agree(grades[:, [0, 3]], "numbers")["icc-1-1"].value
    assert find(found, "icc-1-1", "0", "0").value == pytest.approx(one_way)


def test_grouped_rows_and_tallies_count_as_their_items_do(public):
    folder = public / "tables" / "caries"
    expected = fusion.agree(folder / "labels.csv")
    long = pd.read_csv(folder / "labels.csv")
    tallies = pd.crosstab(long["item"], long["label"].map({1: "sound", 2: "carious"})).reset_index()
    for found in (
        fusion.agree(folder / "grouped.csv", wide=True),
        fusion.agree(tallies, tallies=True),
    ):
        for name in ("fleiss-kappa", "gwet-ac", "krippendorff-alpha"):
            assert found[name].value == pytest.approx(expected[name].value)
            assert found[name].low == pytest.approx(expected[name].low)
    assert not any(figure.rater for figure in found.figures)


def test_sets_are_measured_label_by_label():
    rng = np.random.default_rng(0)
    chosen = (rng.random((40, 1, 3)) < 0.4) ^ (rng.random((40, 3, 3)) < 0.15)
    labels = np.array(["ant", "bee", "cow"])
    rows = [
        (item, rater, "|".join(labels[chosen[item, rater]]) or "dog")
        for item, rater in product(range(40), range(3))
        if (item + rater) % 7
    ]
    long = pd.DataFrame([*rows, (1, 0, "bee|cow")], columns=["item", "rater", "label"])
    found = fusion.agree(long, answers="sets")
    for label in labels:
        alone = fusion.agree(long.assign(label=long["label"].str.contains(label)))
        for expected in alone.figures:
            is_pair = expected.rater != expected.other
            if is_pair or expected.is_overall:
                figure = find(found, expected.statistic, expected.rater, expected.other, label)
                assert (figure.value, figure.low) == pytest.approx((expected.value, expected.low))
    by_label = [find(found, "percent-agreement", label=label).value for label in (*labels, "dog")]
    assert found["percent-agreement"].value == pytest.approx(np.mean(by_label))


@pytest.mark.parametrize("answers", ["classes", "ordinal", "numbers", "sets"])
@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ("a,ann,1; a,bo,1; b,ann,1; b,bo,1", "the same|are equal"),
        ("a,ann,1; b,bo,2; c,cy,3", "no item has two raters"),
        ("a,ann,1; b,ann,2", "no item has two raters"),
    ],
)
def test_an_undefined_figure_is_empty_and_says_why(cli, answers, rows, reason):
    done = cli(
        "agree", write_rows(rows), "--answers", answers, "-o", "out.csv", "--report", "out.html"
    )
    table = frame_of()
    alpha = table[(table["statistic"] == "krippendorff-alpha") & table["label"].isna()]
    assert len(alpha) == 1 and alpha[["value", "low", "high"]].isna().all(axis=None)
    assert any(f"{words}" in done.out for words in reason.split("|"))


def test_any_small_table_gives_figures_that_lie_in_their_intervals():
    rng = np.random.default_rng(0)
    for answers in ("classes", "ordinal", "numbers", "sets") * 15:
        long = pd.DataFrame(
            rng.integers(3, size=(rng.integers(2, 12), 3)), columns=["item", "rater", "label"]
        )
        if answers == "sets":
            long["label"] = long["label"].map({0: "a", 1: "b", 2: "a|b"})
            long.loc[0, "label"] = "a|c"
        for figure in fusion.agree(long, answers=answers).figures:
            assert (figure.value is None) == (figure.reason is not None), figure
            ends = [end for end in (figure.low, figure.value, figure.high) if end is not None]
            assert np.isfinite(ends).all() and np.all(np.diff(ends) > -1e-9), (figure, long)


def test_the_command_leads_with_what_suits_grades_and_writes_the_table(cli):
    long_form(random_grades(0)).dropna().replace({"rater": {0: "=ann", 1: "<b>"}}).to_csv(
        "in.csv", index=False
    )
    done = cli("agree", "in.csv", "--answers", "ordinal", "-o", "out.csv", "--report", "out.html")
    assert (
        "krippendorff-alpha" in done.out.splitlines()[1] and "ordinal" in done.out.splitlines()[2]
    )
    assert "Items with only one rater" in done.out
    table = frame_of()
    assert list(table) == ["image", "label", "rater", "other", "statistic", "value", "low", "high"]
    assert (table["statistic"] == "cohen-kappa").sum() == 6
    assert table[["value", "low", "high"]].notna().all(axis=None)
    assert "'=ann" in Path("out.csv").read_text() and "<b>" not in Path(
        "out.html"
    ).read_text().split("<h1>")[1].replace("<b>Warning", "")
    figures = json.loads(cli("agree", "in.csv", "--answers", "ordinal", "--json").out)["figures"]
    assert sorted(figure["value"] for figure in figures) == pytest.approx(sorted(table["value"]))


@pytest.mark.parametrize("answers", ["classes", "ordinal", "numbers"])
def test_a_weak_rater_and_the_most_disputed_item_are_pointed_out(answers):
    for seed in range(5):
        assert not any("much less" in n for n in agree(random_grades(seed, 150), answers).notes)
    grades = random_grades(0, 150, missing=0)
    grades[:, 2] = np.random.default_rng(1).permutation(grades[:, 2])
    assert any(note.startswith("Rater 2 agrees much less") for note in agree(grades, answers).notes)


def test_the_most_disputed_item_comes_first(cli):
    rows = "a,ann,1; a,bo,2; b,ann,1; b,bo,4; c,ann,3; c,bo,3"
    out = cli("agree", write_rows(rows), "--answers", "ordinal").out
    assert "item  answers\nb     1 (×1), 4 (×1)\na     1 (×1), 2 (×1)\n\n" in out


def test_a_dominant_class_is_pointed_out():
    rare = agree([[0, 0]] * 90 + [[0, 1], [1, 0]] * 4 + [[1, 1]] * 2)
    assert any("'0', dominates with 94%" in note for note in rare.notes)
    assert not agree([[0, 0], [1, 1]] * 46 + [[0, 1], [1, 0]] * 4).notes


def test_a_crowd_lists_only_the_pairs_that_share_enough_items():
    rng = np.random.default_rng(0)
    casual = 2 + rng.integers(300, size=400)
    raters = np.column_stack([np.arange(400) % 2, casual, 1 - np.arange(400) % 2])
    long = long_form(rng.integers(3, size=(400, 3))).assign(rater=raters.ravel())
    found = fusion.agree(long, answers="classes")
    assert [(f.rater, f.other) for f in found.figures if f.rater] == [("0", "1")]
    assert any("share at least 10 items" in note for note in found.notes)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "in.csv"], "is an input"),
        (["-o", "out.nii"], "must end in .csv"),
        (["-o", "out.csv", "--report", "nowhere/out.html"], "no folder"),
        (["-p", "radius=3"], "option 'radius'"),
        (["--binarize"], "does not apply"),
    ],
)
def test_what_cannot_be_honoured_is_refused(refused, flags, message):
    assert message in refused("agree", write_rows("a,ann,x; a,bo,y"), *flags)


def test_flags_that_only_guide_fusion_are_refused():
    with pytest.raises(fusion.OptionError, match="--known does not apply to agree"):
        fusion.agree(long_form(JUDGED), known={0: 1})


@pytest.mark.parametrize(("answers", "level"), [("ordinal", "ordinal"), ("numbers", "interval")])
def test_compare_gives_alpha_at_the_level_of_the_answers(cli, answers, level):
    grades = random_grades(0)
    long_form(grades).dropna().to_csv("in.csv", index=False)
    alpha = krippendorff.alpha(grades.T, level_of_measurement=level)
    assert (
        f"{alpha:.4f} ({level} level)"
        in cli("compare", "in.csv", "--answers", answers, "-m", "auto").out
    )


UNANIMITY = """
import fusion

class Unanimity(fusion.Statistic):
    '''The share of items on which all raters agree.'''
    name = "unanimity"
    accepts = (fusion.Ratings,)

    def measure(self, ratings, options, context):
        yield fusion.AgreementFigure(self.name, 1 - ratings.disputed.mean())

@fusion.hookimpl
def fusion_statistics():
    return [Unanimity()]
"""


def test_a_study_of_two_cases_has_students_interval_and_says_that_it_averages():
    rows = []
    for case, seed in (("one", 0), ("two", 1)):
        for rater, column in enumerate(random_grades(seed, 30, 2, missing=0).T):
            pd.DataFrame({"item": range(30), "label": column}).to_csv(
                f"{case}{rater}.csv", index=False
            )
            rows.append([case, rater, f"{case}{rater}.csv"])
    found = fusion.agree(write_csv("study.csv", "image,rater,path", rows), answers="numbers")
    biases = [figure for figure in found.figures if figure.statistic == "bias"]
    expected = stats.ttest_1samp([f.value for f in biases if f.image], 0).confidence_interval()
    assert [(f.low, f.high) for f in biases if not f.image] == [pytest.approx(expected)]
    assert any("a mean of the cases' own figures" in note for note in found.notes)
    assert "icc-a-1" in found and "icc-a-1: 0." in repr(found)


def test_lists_of_ratings_are_not_silently_taken_for_images():
    (warning,) = fusion.agree([[1, 2, 2, 0], [1, 2, 1, 0]]).warnings
    assert "data frame" in warning


def test_a_plugin_adds_a_statistic(install, cli):
    install(UNANIMITY)
    out = cli(
        "agree", write_rows("a,ann,x; a,bo,y; b,ann,x; b,bo,x; c,ann,y; c,bo,y; d,ann,y; d,bo,y")
    ).out
    (line,) = [line for line in out.splitlines() if line.startswith("unanimity")]
    assert "0.750" in line and "The share of items on which all raters agree." in line
