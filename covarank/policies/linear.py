"""The rule argmaxᵢ f(x)ᵀβᵢ: one row of coefficients for each alternative."""

import struct
from typing import Any, ClassVar, Self

import msgspec
import numpy as np

from covarank.arrays import Floats, Ints
from covarank.contexts import ContextSpace
from covarank.policies.basis import Basis, Factor
from covarank.policies.rule import Inline
from covarank.problem import Goal

MAX_COEFFICIENT = 1e100

# Up to this many multiplications, plain Python beats the fixed cost of calling NumPy.
_MOST_UNROLLED = 40


class _Data(msgspec.Struct, forbid_unknown_fields=True):
    centres: list[float]
    terms: list[list[tuple[int, int | None]]]
    coefficients: list[list[float]]


class LinearRule:
    """Scores are estimated mean outcomes."""

    kind: ClassVar[str] = "linear"

    def __init__(self, basis: Basis, coefficients: Floats, goal: Goal) -> None:
        if coefficients.shape[1:] != (len(basis),) or not np.all(np.abs(coefficients) <= MAX_COEFFICIENT):
            raise ValueError(f"each term needs a coefficient of magnitude at most {MAX_COEFFICIENT:g}")
        self.basis = basis
        self.coefficients = coefficients
        # Only differences decide, and a large shared level would cost them precision.
        self._leads = np.ascontiguousarray((coefficients - coefficients[0]) * (1 if goal == "max" else -1))

    def choose(self, encoded: Floats) -> Ints:
        chosen: Ints = (self.basis.features(encoded) @ self._leads.T).argmax(axis=1)
        return chosen

    def scores(self, encoded: Floats) -> Floats:
        return self.basis.features(encoded) @ self.coefficients.T

    def inline(self) -> Inline:
        lines, names = [], {}
        for number, factor in enumerate(self.basis.factors):
            source, centre = f"x{factor.covariate:d}", float(self.basis.centres[factor.covariate])
            names[factor] = source if factor.level is None and centre == 0 else f"f{number}"
            if factor.level is not None:
                lines.append(f"f{number} = 1.0 if {source} == {factor.level:d} else 0.0")
            elif centre != 0:
                lines.append(f"f{number} = {source} - {centre!r}")
        terms = [[names[factor] for factor in term] for term in self.basis.terms]

        if self._leads[1:].size > _MOST_UNROLLED:
            features = ", ".join(" * ".join(term) or "1.0" for term in terms)
            lines.append(f"return answers[dot(frombuffer(pack({features}))).argmax()]")
            pack = struct.Struct(f"{len(terms)}d").pack
            constants: dict[str, Any] = {"dot": self._leads.dot, "frombuffer": np.frombuffer, "pack": pack}
            if self.basis.terms != ((), *((Factor(j),) for j in range(len(self.basis.space)))):
                return Inline(lines, constants)
            constants |= {"one": np.ones(1).tobytes(), "centres": np.r_[0, self.basis.centres]}
            centring = " - centres" if self.basis.centres.any() else ""
            return Inline(lines, constants, f"dot(frombuffer(one + packed){centring}).argmax()")

        lines.append("best = 0; top = 0.0")
        for index, weights in enumerate(self._leads[1:].tolist(), 1):
            products = (" * ".join([repr(weight), *term]) for weight, term in zip(weights, terms, strict=True))
            lines += [f"lead = {' + '.join(products)}", f"if lead > top: best = {index}; top = lead"]
        return Inline([*lines, "return answers[best]"], {})

    def to_data(self) -> dict[str, Any]:
        return {
            "centres": self.basis.centres.tolist(),
            "terms": [[list(factor) for factor in term] for term in self.basis.terms],
            "coefficients": self.coefficients.tolist(),
        }

    @classmethod
    def from_data(cls, data: Any, space: ContextSpace, alternatives: int, goal: Goal) -> Self:
        fields = msgspec.convert(data, _Data)
        if len(fields.coefficients) != alternatives:
            raise ValueError("each alternative needs one row of coefficients")
        terms = [tuple(Factor(*factor) for factor in term) for term in fields.terms]
        return cls(Basis(space, fields.centres, terms), np.array(fields.coefficients), goal)
