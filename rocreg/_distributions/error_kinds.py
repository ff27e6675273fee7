"""The kinds of errors, by the name that `errors` takes."""

from dataclasses import dataclass

_ROUNDING = 1e-11  # 1 less a share this near to 1 has only a few digits left
_KERNEL_TAIL = 0.01  # rows: less than this lies past the last row, where only the kernel decides


@dataclass(frozen=True)
class ErrorKind:
    """What other folders may know of a kind of errors."""

    meaning: str  # for the summary
    # The residuals themselves, as atoms. Rates then move in steps and do reach 0 and 1, and
    # without covariates they are the rows' own counts.
    is_stepped: bool = False
    is_smoothed: bool = False  # the residuals, spread by a kernel
    is_parametric: bool = False  # the residuals play no part
    has_one_shape: bool = True  # at all covariates, and without the tails that the method trims

    @property
    def is_the_papers(self) -> bool:
        """Whether the paper's bootstrap, which draws residuals, was meant for it."""
        return not self.is_smoothed

    def resolution(self, n_rows: float) -> float:
        """The least share of a group that such errors can tell from none."""
        return _KERNEL_TAIL / n_rows if self.is_smoothed else _ROUNDING

    def pooled_words(self, is_robust: bool, is_trimmed: bool) -> list[str]:
        """How the curve without covariates differs from the ordinary empirical one."""
        if self.is_parametric:
            return ["robust binormal" if is_robust else "binormal"]
        words = {"down-weighted": is_trimmed, "smoothed": self.is_smoothed}
        return [word for word, applies in words.items() if applies]


KINDS = {
    "empirical": ErrorKind("the residuals as they are", is_stepped=True),
    "normal": ErrorKind("the binormal model", is_parametric=True),
    "smooth": ErrorKind("the residuals, smoothed", is_smoothed=True),
    "varying": ErrorKind(
        "spread and shape follow the covariates", is_smoothed=True, has_one_shape=False
    ),
}
