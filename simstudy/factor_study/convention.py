"""The convention of factor studies: tuples, sizes, distributions, `Truth` and rules."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.base.streams import short_digest
from simstudy.errors import InputError
from simstudy.estimators.pca import pca
from simstudy.factor_study import answers
from simstudy.factor_study.draws import FACTOR_PARTS, FactorDraw, as_factor_draw
from simstudy.factor_study.models import FactorDrawer, PapersModel, SizedModel
from simstudy.generator.model import FIRST_PARAMETERS, Model, later_parameters
from simstudy.generator.stream_version import stream_version
from simstudy.metrics.truth import Truth
from simstudy.plugins.built_ins import LEADING
from simstudy.plugins.call import Call, Stream, checked_binding
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.spec import Kind, Spec
from simstudy.study.cell import Answer, Cell, Convention, Draw, Drawer, ModelForm

# A built-in's parameter that fits the study's panels only, unless it is a name.
_STARTING_LOADINGS = "start"


class FactorConvention(Convention):
    def form(self, has_own_model: bool, has_sizes: bool) -> ModelForm:
        if has_own_model:
            return SizedModel() if has_sizes else ModelForm()
        if not has_sizes:
            raise InputError(
                "sizes=null is for a model of your own, and the paper's model needs sizes. Give "
                "model.function=file.py:function, or sizes such as [[150,100]]."
            )
        return PapersModel()

    def identity(self, cell: Cell, identities: list[str]) -> str:
        """Stored runs rest on every detail of this recipe."""
        if not cell.size:
            return super().identity(cell, identities)
        params: dict[str, Any] = cell.size if cell.model.runs_users_code else cell.parameters
        model = Model(**params)
        values = asdict(model) | {"snr": model.snr or 1.0}
        later = (f"{name}={value}" for name, value in later_parameters(model).items())
        return short_digest(*(values[name] for name in FIRST_PARAMETERS), *identities, *later)

    def version(self, cell: Cell) -> str:
        return stream_version() if cell.size or cell.distribution else super().version(cell)

    def probe(self) -> str:
        return stream_version()

    def checked_methods(
        self, cells: list[Cell], methods: list[Plugin], metrics: list[Plugin]
    ) -> list[Plugin]:
        for law in {id(cell.distribution): cell.distribution for cell in cells}.values():
            if law is not None:
                _check_distribution(law)
        for plugin in [] if cells[0].model.runs_users_code else [*methods, *metrics]:
            for part in plugin.with_inputs():
                leading = LEADING[part.kind]
                offered = dict.fromkeys([*leading, *FACTOR_PARTS, *cells[0].parameters])
                checked_binding(part, leading, offered)
        sizes = [cell.size for cell in cells]
        return [
            method if answers.as_at_first(method.spec, sizes) else replace(method, earlier_keys=())
            for method in methods
        ]

    def drawer(self, cell: Cell, calls: list[Call]) -> Drawer:
        return FactorDrawer(cell, calls)

    def as_draw(self, returned: Any, cell: Cell) -> Draw:
        return as_factor_draw(returned, cell, self)

    def answer(self, method: Call, stream: Stream, draw: Draw, inputs: dict[str, int]) -> Answer:
        assert isinstance(draw, FactorDraw)
        return answers.answer_of(method, stream, draw, inputs)

    def as_answer(self, returned: Any, draw: Draw) -> Answer:
        return answers.as_answer(returned, draw)

    def metric_arguments(self, metric: Call, answer: Answer, draw: Draw) -> dict[str, Any]:
        if metric.traits.takes_any_answer:
            return {"fit": answer.fit, "truth": draw.truth}
        assert isinstance(draw, FactorDraw)
        return {"truth": draw.factor_truth(), "fit": answers.factor_fit(answer, draw)}

    def notable_counts(
        self, method: Spec, cells: list[dict[str, Any]], found: Floats
    ) -> Iterator[tuple[str, Flags]]:
        return answers.notable_counts(method, cells, found)


def _check_distribution(law: Plugin) -> None:
    leading = LEADING["distribution"]
    if not law.signature.takes_by_position(leading, law.params):
        raise InputError(
            f"the distribution {law.label} cannot be called: it is called as "
            f"{law.name}({', '.join(leading)}, **params)."
        )
    checked_binding(law, leading, leading)


def try_built_in(kind: Kind, function: Any, params: dict[str, Any]) -> None:
    """Call a built-in once on a tiny panel, so that it checks its parameters before any work."""
    tried = {
        name: value
        for name, value in params.items()
        if name != _STARTING_LOADINGS or isinstance(value, str)
    }
    if not tried or kind == "model":
        return
    rng = np.random.default_rng(0)
    panel = rng.standard_normal((12, 8))
    arguments: dict[Kind, tuple[Any, ...]] = {
        "distribution": (rng, 2, 2, 1),
        "estimator": (panel, 1),
        "rule": (panel,),
        "metric": (pca(panel, 1), Truth(panel, panel.T[:, :1], panel[:, :1])),
    }
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        function(*arguments[kind], **tried)
