"""What must hold of any result, for every pair of options of the default model.

Each option is tried alone, and the pairs meet in calls that set several options at once. The
paper's model and its comparators meet each option once.
"""

import itertools
import re

import numpy as np
import pytest
from pandas.testing import assert_series_equal
from pytest import approx

import rocreg
from rocreg._errors import quietly
from rocreg.simulation import SCENARIOS
from tests.api.covering import bundled_calls, covering_calls
from tests.api.invariants import assert_invariants
from tests.helpers import assert_close, columns_of
from tests.storage.same_answers import answers, assert_same_answers, reloaded

UNIT = 1e-6
JOINT = {"formula": "y ~ s(x, g)"}
LEAST_SQUARES = {"method": "ols", "errors": "varying"}
PLAIN_BOOTSTRAP = {"bootstrap": {}}
CLUSTER_BOOTSTRAP = {"bootstrap": {"cluster": "patient", "strata": "site"}}
OPTIONS = {
    "method": [LEAST_SQUARES, {"method": "mm"}],
    "transform": [{"transform": 1}],
    "limits": [{"detection_limits": (1.1, 2.2)}],
    "weights": [{"weights": "w"}],
    "follow_up": [{"time": "t", "horizon": 1}],
    "direction": [{"direction": "lower"}],
    "scale": [{"scale_formula": "~ x"}, {"scale_formula": "~ s(x)"}],
    "diseased": [{"formula_diseased": "~ x + I(x**2)"}],
    "formula": [
        {"formula": "y ~ bs(x, df=k)", "select": {"k": [3, 4]}},
        {"formula": "y ~ s(x)"},
        JOINT,
    ],
    "bootstrap": [PLAIN_BOOTSTRAP, CLUSTER_BOOTSTRAP],
}
SINGLE_CALLS = [{}, *itertools.chain(*OPTIONS.values())]
# More settings in a call make fewer calls, but a failure is then harder to trace.
MOST_SETTINGS = 5
# Each of these spares its call one check, so the other pairs must also meet without them.
LENIENT = [*OPTIONS["limits"], LEAST_SQUARES]
DEFAULT_CALLS = SINGLE_CALLS + covering_calls(OPTIONS, MOST_SETTINGS, LENIENT)

PAPERS_OPTIONS = OPTIONS | {
    "method": [{"method": name} for name in ("ols", "mm", "kernel")],
    "transform": [{"transform": "auto"}],
    "bootstrap": [*OPTIONS["bootstrap"], {"bootstrap": {"method": "paper"}}],
}
# These spare their call a check, or are refused beside some other options.
SOLITARY = [*OPTIONS["limits"], {"method": "kernel"}, {"bootstrap": {"method": "paper"}}]
PAPERS_SETTINGS = list(itertools.chain(*PAPERS_OPTIONS.values()))
KERNEL = {"errors": "empirical", "method": "kernel"}
PAPERS_CALLS = [
    *({"errors": "empirical"} | setting for setting in PAPERS_SETTINGS),
    *(KERNEL | setting for setting in PAPERS_SETTINGS if "method" not in setting),
    # The other two kinds of errors share that code, so they take several settings in a call.
    *(
        {"errors": errors} | call
        for errors in ("normal", "smooth")
        for call in bundled_calls(PAPERS_OPTIONS, apart=SOLITARY)
    ),
]
# Each setting is the default in other words, wherever the call leaves that option alone.
NEUTRAL = {"scale_formula": "~ 1", "case": [1], "missing": "raise"}
KERNEL_REFUSES = {
    "scale_formula",
    "formula_diseased",
    "formula",
    "detection_limits",
    "weights",
    "time",
}
IN_THE_MARKERS_UNIT = "threshold", "nondiseased", "diseased"


def cohort():
    data = SCENARIOS["I"].sample(90, 70, contamination=0.03, rng=3)
    return data.assign(
        y=np.exp(data["y"].clip(upper=20) / 8),
        patient=data.index // 2,
        site=data.index % 4 // 2,
        g=np.where(data.index % 3, "a", "b"),
        w=1 + data.index % 5 / 3,
        # Every event comes by the horizon of 1, and a sixth of the others are censored before it.
        t=np.where(data["disease"], 0.1 + data.index % 9 / 10, 0.55 + data.index % 29 / 10),
    )


def analyse(data, options, factor=1.0):
    """The results for the marker times a factor. A negative one also turns the direction."""
    options = {"formula": "y ~ x", "direction": "higher", **options}
    sign = -1 if options["direction"] == "lower" else 1
    options["direction"] = "higher" if sign * factor > 0 else "lower"
    if "detection_limits" in options:
        options["detection_limits"] = sorted(sign * factor * np.array(options["detection_limits"]))
    if options["formula"] == JOINT["formula"] and "formula_diseased" in options:
        options["formula_diseased"] += " + g"  # the adjusted curve needs it
    bootstrap = options.pop("bootstrap", None)
    res = rocreg.fit(data=data.assign(y=sign * factor * data["y"]), disease="disease", **options)
    return res if bootstrap is None else res.bootstrap(25, rng=1, **bootstrap)


def is_refused(options):
    return options.get("method") == "kernel" and bool(KERNEL_REFUSES & set(options))


def at_of(options, unit=1):
    at = {"x": [0.25 * unit, 0.6 * unit]}
    return at | {"g": "a"} if options.get("formula") == JOINT["formula"] else at


def tables_of(res, threshold, at):
    return [
        res.auc(at),
        res.mean(at),
        res.roc(at, [0.13, 0.51]),
        res.youden(at),
        res.threshold(at, specificity=0.83),
        res.partial_auc(at, sensitivity=0.7),
        res.accuracy(at, threshold=threshold, prevalence=0.2),
        res.adjusted_auc(),
        res.adjusted_auc(by="g"),
        res.pooled().auc(),
        res.optimal_threshold(at, prevalence=[0.3, 0.4], cost_ratio=1.5),
        res.score({**at, "y": threshold}).drop(columns=["percentile", "z"]),
    ]


def assert_alike(tables, expected_tables, factor=1.0, intervals=True):
    """Assert that the tables agree, once the marker's unit is divided by the factor."""
    for table, expected_table in zip(tables, expected_tables, strict=True):
        columns, expected = columns_of(table), columns_of(expected_table)
        names = [name for name in columns if name not in ("x", "positive_if", "detection_limits")]
        if not intervals:
            names = [name for name in names if not name.endswith(("_lower", "_upper"))]
        rescaled = {
            name: columns[name] / factor if name.startswith(IN_THE_MARKERS_UNIT) else columns[name]
            for name in names
        }
        assert_close(rescaled, {name: expected[name] for name in names}, rtol=1e-4, atol=1e-5)


@pytest.mark.filterwarnings("ignore::rocreg.ExtrapolationWarning", "ignore:At . of the rows")
@pytest.mark.parametrize("options", DEFAULT_CALLS + PAPERS_CALLS, ids=str)
def test_every_pair_of_options(options, tmp_path):
    data, is_kernel = cohort(), options.get("method") == "kernel"
    if is_refused(options):
        with pytest.raises(rocreg.RocregError, match="method='kernel'"):
            analyse(data, options)
        return
    res, errors = analyse(data, options), options.get("errors", "varying")
    is_varying = errors == "varying"
    cut, at = -1.4 if "direction" in options else 1.4, at_of(options)
    expected = tables_of(res, cut, at)

    # A mirrored marker sorts the rows the other way, and so gets other resamples.
    assert_alike(tables_of(analyse(data, options, -1), -cut, at), expected, -1, intervals=False)
    neutral = {k: v for k, v in NEUTRAL.items() if not (is_kernel and k in KERNEL_REFUSES)}
    if is_varying:  # its spread is not constant by default
        del neutral["scale_formula"]
    other = data.assign(x=1000 * data["x"]).sample(frac=1, random_state=1)
    rescaled = tables_of(analyse(other, neutral | options, UNIT), UNIT * cut, at_of(options, 1000))
    assert_alike(rescaled, expected, UNIT)

    with quietly():
        assert_invariants(res, at)
    if errors != "empirical" and not is_kernel:  # those models are made of their rows
        people = data.assign(y=np.sign(cut) * data["y"])
        assert_same_answers(answers(reloaded(res, tmp_path), at, people), answers(res, at, people))
    curves = res.roc(at, (np.arange(2000) + 0.5) / 2000)
    assert curves.groupby("x")["tpf"].mean().tolist() == approx(
        expected[0]["auc"].tolist(), abs=5e-4
    )
    for group in (res.nondiseased, res.diseased):
        assert (group.regression is None) == bool(
            is_kernel
            or re.search(r"\bs\(", f"{group.formula} {options.get('scale_formula')}")
            or {"weights", "time"} & set(options)
            or ("detection_limits" in options and not is_varying)
        )
        if group.regression is not None and not is_varying:  # the default only starts from it
            assert_series_equal(group.regression.params, group.params, rtol=1e-6)
    medians = res.centiles(at, 50).rename(columns={"value": "y"})
    if "detection_limits" not in options:
        assert res.score(medians)["percentile"].tolist() == approx([50, 50], abs=1.5)
    held_out = res.cross_validate(n_folds=2, n_repeats=1, rng=1)
    assert (held_out["sensitivity"] + held_out["specificity"])[0] > 1  # better than chance
    summary = res.summary()
    assert all("AUC" in text for text in (repr(res), summary.as_html(), summary.as_latex()))


@pytest.mark.parametrize(
    "option",
    [
        OPTIONS["formula"][0] | PLAIN_BOOTSTRAP,
        {"formula": "y ~ s(x)"} | CLUSTER_BOOTSTRAP,
        {"scale_formula": "~ s(x)"} | CLUSTER_BOOTSTRAP,
    ],
    ids=str,
)
def test_a_saved_least_squares_model_keeps_its_intervals(option, tmp_path):
    data, at = cohort(), at_of(option)
    with quietly():
        res = analyse(data, LEAST_SQUARES | option)
    assert_same_answers(answers(reloaded(res, tmp_path), at, data), answers(res, at, data))


# Each takes the status and normal noise, and stays where the detection limits cut off a part.
AWKWARD = {
    "rounded": lambda t, noise: (8 * (1.4 + 0.3 * t["disease"] + 0.25 * noise)).round() / 8,
    "zeros": lambda t, noise: (
        (1 + t["x"] + 0.6 * t["disease"] + 1.4 * noise).clip(lower=0).round(2)
    ),
    "reversed": lambda t, noise: 1.7 + t["disease"] * (t["x"] - 0.7) + 0.25 * noise,
    "apart": lambda t, noise: 1.15 + t["disease"] + 0.05 * noise,
    "useless": lambda t, noise: 1.5 + 0.3 * noise,
}
MARKERS_FOR_PAIRS = ["rounded", "zeros", "reversed"]
# The default model meets every marker with each option, and three of them with every pair. Each of
# the three has a design of its own, which varies the company that a pair keeps.
# The paper's models meet one marker in rotation, which keeps the suite quick.
AWKWARD_CALLS = [
    (call, marker)
    for call, marker in [
        *itertools.product(SINGLE_CALLS, AWKWARD),
        *zip(itertools.filterfalse(is_refused, PAPERS_CALLS), itertools.cycle(AWKWARD)),
    ]
    if call.get("bootstrap") != {}  # the test adds that one to every call
] + [
    (call, marker)
    for start, marker in enumerate(MARKERS_FOR_PAIRS)
    for call in covering_calls(OPTIONS, MOST_SETTINGS, start=start)
]


@pytest.mark.parametrize(("options", "marker"), AWKWARD_CALLS, ids=str)
def test_every_pair_of_options_on_awkward_markers(options, marker):
    data = cohort()
    data["y"] = AWKWARD[marker](data, np.random.default_rng(1).normal(size=len(data)))
    with quietly():
        res = analyse(data, {"bootstrap": {}} | options)
        assert_invariants(res, at_of(options))
        assert "AUC" in str(res)


@pytest.mark.parametrize("marker", ["ordinary", *MARKERS_FOR_PAIRS])
def test_the_calls_cover_every_pair_of_options(marker):
    if marker == "ordinary":
        calls, lenient = DEFAULT_CALLS, LENIENT
    else:
        calls, lenient = [call for call, name in AWKWARD_CALLS if name == marker], []

    def has(call, setting):
        return setting.items() <= call.items()

    for choices, other_choices in itertools.combinations(OPTIONS.values(), 2):
        for setting, other_setting in itertools.product(choices, other_choices):
            pair = setting | other_setting
            unwanted = [spared for spared in lenient if not has(pair, spared)]
            assert any(
                has(call, pair) and not any(has(call, spared) for spared in unwanted)
                for call in calls
            ), pair
