"""All that a study calls: its cells, its methods and its metrics."""

from collections.abc import Iterable
from dataclasses import dataclass

from simstudy.errors import InputError, describe_exception
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.source.code import Program
from simstudy.study.cell import Cell
from simstudy.study.convention import Convention

# The numbers of a method and of some of its metrics.
TaskNumbers = tuple[int, tuple[int, ...]]


@dataclass(frozen=True)
class StudyCode:
    """A study's plugins, from a config or from a stored run.

    `model` stands for the model as a whole, and each cell has it with its own parameters.
    """

    model: Plugin
    cells: list[Cell]
    methods: list[Plugin]
    metrics: list[Plugin]
    program: Program

    @property
    def convention(self) -> Convention:
        return self.cells[0].convention

    @property
    def distributions(self) -> list[Plugin]:
        laws = (cell.distribution for cell in self.cells if cell.distribution)
        return list({law.spec.full_label: law for law in laws}.values())

    @property
    def plugins(self) -> list[Plugin]:
        return [self.model, *self.distributions, *self.methods, *self.metrics]

    @property
    def runs_users_code(self) -> bool:
        return any(plugin.runs_users_code for plugin in self.plugins)

    def tasks(self) -> list[TaskNumbers]:
        """The number of each distinct method, with those of the distinct metrics for it."""
        metrics = [(number, self.metrics[number].spec) for number in _distinct(self.metrics)]
        return [
            (method, tuple(n for n, spec in metrics if spec.measures(self.methods[method].kind)))
            for method in _distinct(self.methods)
        ]


def program_of(cells: Iterable[Cell], others: Iterable[Plugin]) -> Program:
    """The user's code in these cells, methods and metrics, in the order in which it is imported."""
    drawing = (plugin for cell in cells for plugin in cell.plugins)
    plugins = (part for plugin in (*drawing, *others) for part in plugin.with_inputs())
    try:
        return Program.of(plugin.code for plugin in plugins if not plugin.traits.is_trusted)
    except Exception as error:
        raise InputError(
            f"the study's functions cannot be sent to workers ({describe_exception(error)}). Name "
            "them as file.py:function."
        ) from None


def _distinct(plugins: list[Plugin]) -> list[int]:
    """The position of the first plugin with each key."""
    first: dict[str, int] = {}
    for number, plugin in enumerate(plugins):
        first.setdefault(plugin.key, number)
    return list(first.values())
