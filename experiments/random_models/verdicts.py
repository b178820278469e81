"""jaxepi's threshold of a case, held against the reference. No other file here uses jaxepi."""

import tempfile
import traceback
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import jaxepi as je
from experiments.random_models.cases import Case, draw
from experiments.random_models.reference import Answer
from jaxepi.errors import JaxepiError, JaxepiWarning

Outcome = Literal["right", "refused", "wrong"]

# Ten times what the manual promises, and a thousand times the reference's error.
TOLERANCE = 1e-5


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    expected: Answer
    got: Answer | None
    message: str

    def __str__(self) -> str:
        lines = [f"expected {self.expected}", f"got      {self.got}" if self.got else "", self.message]
        return "\n".join(line for line in lines if line)


def judge(case: Case) -> Verdict:
    expected = case.answer()
    try:
        got, message = _ask_jaxepi(case.text)
    except JaxepiError as error:
        return Verdict("refused", expected, None, f"{type(error).__name__}: {error}")
    except Exception:  # a crash is a finding, and must not end the run
        return Verdict("wrong", expected, None, traceback.format_exc())
    return Verdict("right" if _agree(got, expected, case.period) else "wrong", expected, got, message)


def try_seed(seed: int) -> tuple[Case, Verdict]:
    case = draw(seed)
    return case, judge(case)


def _ask_jaxepi(text: str) -> tuple[Answer, str]:
    """Its numbers, and what it says about them."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxepiWarning)
        path = Path(folder) / "model.toml"
        path.write_text(text, encoding="utf-8")
        result = je.threshold(je.load(path))
    r0 = float("nan") if result.r0 is None else float(result.r0)
    remarks = [f"method {result.method}", *result.notes, *(str(warning.message) for warning in caught)]
    return Answer(r0, float(result.growth_rate)), "; ".join(remarks)


def _agree(got: Answer, expected: Answer, period: float) -> bool:
    growth_scale = max(abs(expected.growth_rate), 1 / period)
    r0_agrees = abs(got.r0 - expected.r0) <= TOLERANCE * expected.r0
    growth_agrees = abs(got.growth_rate - expected.growth_rate) <= TOLERANCE * growth_scale
    return r0_agrees and growth_agrees
