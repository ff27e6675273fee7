"""Remove each correction in turn, and see its test fail: python -m tests.remove_corrections

It works on a copy of the project, and takes a few minutes. A new correction gets a line here.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from joblib import Parallel, delayed

from tests.helpers import ROOT

ONE_STEP, MARKERS = "models/transformation/test_one_step", "models/transformation/test_markers"
OWN, BOOTSTRAP = "resampling/test_corrections", "resampling/test_bootstrap"
JOINT = "formula/test_joint"
# By source file: the correction's code, what stands in its place, a test file, and part of the name
# of a test in it.
CORRECTIONS = {
    "_inference/validation": [
        (
            "of_new_study + first_variance",
            "of_new_study",
            "inference/test_validation",
            "both_studies",
        ),
        (
            "expit(offset + people.log_ratio)",
            "chances",
            "inference/test_validation",
            "slope_of_one",
        ),
        ("shares @ weights for", "weights.mean() for", "inference/test_validation", "follow_the"),
        ("(0,), optimism)", "(0,))", "inference/test_validation", "optimism"),
        ("(0, 1), -optimism)", "(0, 1))", "inference/test_validation", "optimism"),
    ],
    "_models/transformation/recalibration": [("_CLEAR = 0.01", "_CLEAR = 1", MARKERS, "in_steps")],
    "_models/transformation/one_step": [
        ("[self._bias(design), *", "[0 * self._bias(design), *", ONE_STEP, "three_terms"),
        ("= kappa * self._precisions", "= self._precisions", ONE_STEP, "three_terms"),
        ("error(block) * pull", "error(block) * 0 * pull", ONE_STEP, "three_terms"),
        ("if block.covariates and not self._for_test", "if False", ONE_STEP, "to_be_there"),
        ("elif block.part and not block.is_trend", "elif False", ONE_STEP, "a_test_of_a_joint"),
        ("for_test and not is_joint", "for_test", ONE_STEP, "a_test_of_a_joint"),
        ("= precisions[own.of_spread.start]", "*= 1", ONE_STEP, "three_terms"),
        ("= precisions[own.of_spread.start]", "= 0", ONE_STEP, "censored_rows"),
        ("_MOST_MADE_UP_FOR = 1.15", "_MOST_MADE_UP_FOR = 99", ONE_STEP, "three_terms"),
        ("_LEAST_PRECISION = 0.5", "_LEAST_PRECISION = 0", ONE_STEP, "three_terms"),
        ("if for_test or is_paired", "if is_paired", ONE_STEP, "a_test_has"),
        ("if for_test or is_paired", "if for_test", ONE_STEP, "two_markers"),
        ("_TEST_POWER = 1.5", "_TEST_POWER = 1", ONE_STEP, "a_test_has"),
        ("(design_effect - made_up_for)", "(1 - made_up_for)", ONE_STEP, "clusters"),
        ("_LEVERAGE_TERMS = 4", "_LEVERAGE_TERMS = 0", ONE_STEP, "clusters"),
        ("totals -= np.outer", "np.outer", ONE_STEP, "total_count"),
        ("signs[own.columns] * ", "", MARKERS, "differ_from_itself"),
    ],
    "_models/transformation/model": [
        ("_CLUSTER_PASSES = 2", "_CLUSTER_PASSES = 0", "resampling/test_few_cases", "copies"),
        ("gross_errors.POSSIBLE_FALL", "gross_errors.REAL_FALL", MARKERS, "may_be_a_tail"),
    ],
    "_models/transformation/rounds": [
        ("if fit.rows.is_rating:", "if True:", "resampling/test_few_cases", "allows_for"),
        (
            "_LEAST_STRIDE = 0.25",
            "_LEAST_STRIDE = 1",
            "models/transformation/test_maximum",
            "stride",
        ),
        (
            "fit.maximum.values, lighter,",
            "fit.maximum.values, fit.maximum.precisions,",
            OWN,
            "lighter",
        ),
    ],
    "_models/location_scale/model": [
        ("if succeeded[0] else self", "if False else self", OWN, "spread_changes"),
        ("if bias is not None:", "if False:", JOINT, "borrows"),
    ],
    "_models/base": [
        ("own + self.through_weights(terms)", "own", "resampling/test_blocks", "censoring_weights"),
        ("FOLLOWED_BY_KERNEL = 0.7", "FOLLOWED_BY_KERNEL = 1", OWN, "higher_orders"),
    ],
    "_models/transformation/priors": [
        ("= not block.is_shift", "= True", "models/test_selection", "inside_a_joint"),
        ("if not block.is_shift:", "if True:", ONE_STEP, "to_be_there"),
    ],
    "_models/transformation/family": [("if other is None or", "if True or", JOINT, "follow_the")],
    "_report/tables/adjusted_tables": [
        ("n_cases < FEW_PEOPLE", "False", "inference/test_effects", "one_case")
    ],
    "_regression/smoothness": [
        (
            "_MOST_DOUBLINGS = 5, 40",
            "_MOST_DOUBLINGS = 5, 0",
            "resampling/test_few_cases",
            "pass_through",
        )
    ],
    "_survival/cox": [
        ("_MOST_MISSED = 0.005", "_MOST_MISSED = 99", "survival/test_follow_up", "grouped")
    ],
    "_regression/linear": [
        ("_RESAMPLE_NOISE = 1.7", "_RESAMPLE_NOISE = 1", OWN, "its_own_noise"),
        ("fit._replace(penalty=lighter)", "fit", OWN, "lighter"),
    ],
    "_regression/working": [
        ("_LEVEL_CAUTION = 2", "_LEVEL_CAUTION = 1", OWN, "level_that_no_row"),
        ("hidden + squared_bias", "hidden", OWN, "bias_of_smoothing"),
        ("hidden + squared_bias", "squared_bias", OWN, "bias_of_smoothing"),
    ],
    "_resampling/intervals": [
        (
            "stdtrit(self.df, (1 + self.level) / 2)",
            "ndtri((1 + self.level) / 2)",
            OWN,
            "students_t",
        ),
        ("_BAND_EFFICIENCY = 0.37", "_BAND_EFFICIENCY = 1", OWN, "a_band"),
        ("if kind.is_biased else", "if False else", OWN, "youden"),
        ("lower - middle, estimate + upper - middle", "middle - upper, upper", OWN, "a_quantiles"),
        ("kind.size / kind.n_coefficients", "kind.size", "resampling/test_few_cases", "wilsons"),
        ("_SATURATED = 0.1", "_SATURATED = 2", BOOTSTRAP, "complete_separation"),
        (
            "np.fmin(bounds[0], estimate), np.fmax(bounds[1], estimate)",
            "bounds",
            BOOTSTRAP,
            "holds_an",
        ),
    ],
    "_report/tables/curve_tables": [
        ('rising(bounds["tpf"], fpf)', 'bounds["tpf"]', BOOTSTRAP, "never_falls"),
    ],
    "_resampling/schemes": [
        (
            "*= (whole / drawn).repeat(sizes, axis=1)",
            "= scaled * 0.9 + 0.1",
            "resampling/test_weights",
            "rs_survey",
        ),
        (
            "self.follow_up.reweighted(of_patients)",
            "of_patients",
            "survival/test_follow_up",
            "anew",
        ),
    ],
    "_resampling/counted": [
        (
            "if weights is not None or clusters is not None",
            "if False",
            "api/test_evaluate",
            "survey",
        ),
    ],
    "_analysis/analysis": [
        ("self._evenly_drawn if", "self.bootstrap if", "inference/test_inference", "evenly"),
        (
            "selection.richest(most)",
            "selection.group.candidate",
            "inference/test_inference",
            "selection",
        ),
    ],
    "_inference/covariate_tests": [
        ("common @ _trends(rows)", "common[:, :0]", OWN, "its_trend"),
        ("if is_selected and not is_few", "if False", OWN, "among_its"),
        ("-ndtri(stdtr(bootstrap.calibrated.df, -observed))", "observed", OWN, "few_clusters"),
    ],
    "_analysis/adjusted": [
        (
            "if by_censoring is None else",
            "if True else",
            "resampling/test_blocks",
            "censoring_weights",
        )
    ],
    "_inference/cross_validation": [
        ("_INFLATION_OF_OPTIMUM = 1.15", "_INFLATION_OF_OPTIMUM = 1", OWN, "held_out"),
    ],
    "_inference/effects": [
        ("if model is analysis else", "if True else", "inference/test_effects", "unshrunk")
    ],
    "_inference/check": [('method="sidak"', 'method="holm"', OWN, "adjusted_for_all")],
    "_inference/count_test": [
        ("whole - followed.sum(axis=0)", "whole", OWN, "takes_its_part"),
        ("min(share, 2 * share**2)", "0", OWN, "higher_orders"),
        ("_LEAST_LEFT = 0.1", "_LEAST_LEFT = 0", OWN, "takes_its_part"),
        ("variance *= effect", "pass", "inference/test_check", "by_cluster"),
    ],
    "_screening/panel": [("_RARE_ROWS = 20", "_RARE_ROWS = 0", OWN, "rare_flag")],
    "_screening/precision": [(" + of_rows), 1)", "), 1)", OWN, "carries_the_regression")],
    "_screening/screen_table": [
        ("_NEAR_SEPARATION = 2", "_NEAR_SEPARATION = 99", "screening/test_screen", "separation"),
    ],
}
TESTS_FAILED = 1  # pytest's exit status; it has others for an error, or for finding no test


def is_caught(source, code, without, tests, name):
    with tempfile.TemporaryDirectory() as copy:
        for folder in ("rocreg", "tests"):
            shutil.copytree(ROOT / folder, Path(copy, folder))
        shutil.copy(ROOT / "pyproject.toml", copy)
        Path(copy, "docs").mkdir()
        shutil.copy(ROOT / "docs" / "model.schema.json", Path(copy, "docs"))
        path = Path(copy, "rocreg", f"{source}.py")
        text = path.read_text(encoding="utf-8")
        assert code in text, f"{source} no longer has {code!r}"
        path.write_text(text.replace(code, without), encoding="utf-8")
        command = [sys.executable, "-m", "pytest", "-x", f"tests/{tests}.py", "-k", name]
        return subprocess.run(command, cwd=copy, capture_output=True).returncode == TESTS_FAILED


if __name__ == "__main__":
    cases = [(source, *case) for source, own in CORRECTIONS.items() for case in own]
    caught = Parallel(-1, prefer="threads")(delayed(is_caught)(*case) for case in cases)
    missed = [f"{case[0]}: {case[1]}" for case, own in zip(cases, caught, strict=True) if not own]
    print(f"{sum(caught)} of {len(cases)} removals make their test fail.", *missed, sep="\n")
    sys.exit(bool(missed))
