"""Finding results that an earlier release filed under the digest of a whole file."""

from dataclasses import replace

from simstudy.plugins.keys import edition_key
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.spec import Spec
from simstudy.store.manifest import Manifest
from simstudy.study.cell import Cell
from simstudy.study.planning.design import Study


def with_former_keys(manifest: Manifest, study: Study, earlier: list[Manifest]) -> Manifest:
    """Such results hold while the file is as it was. Once the run has recorded their key beside
    today's, they go on holding through any edit that today's key passes over."""
    pairs = [(spec.key, spec.former_key) for own in earlier for spec in own.specs]
    pairs += [(cell.key, cell.former_key) for own in earlier for cell in own.cells]
    recorded = {key: former_key for key, former_key in pairs if former_key}
    editions: dict[str | None, int] = {}
    for spec in (spec for own in earlier for spec in own.specs if spec.first_key):
        editions[spec.first_key] = max(spec.edition, editions.get(spec.first_key, 0))

    def former(plugin: Plugin, whole: Plugin) -> str | None:
        """`whole` is the model as a whole for a cell's model, and otherwise the plugin."""
        key = plugin.spec.former_key
        return key and edition_key(key, editions.get(whole.spec.former_key, 0))

    def of_spec(spec: Spec, plugin: Plugin) -> Spec:
        return replace(spec, former_key=recorded.get(spec.key) or former(plugin, plugin))

    def of_cell(cell: Cell) -> str | None:
        parts = [(own, study.model if own is cell.model else own) for own in cell.keyed]
        users = [own for own, _ in parts if own.runs_users_code]
        if any(own.spec.edition for own in users):
            return None
        keys = [(own in users and former(own, whole)) or own.key for own, whole in parts]
        return key if (key := cell.key_with(keys)) != cell.key else None

    return replace(
        manifest,
        model=of_spec(manifest.model, study.model),
        distributions=list(map(of_spec, manifest.distributions, study.distributions)),
        methods=list(map(of_spec, manifest.methods, study.methods)),
        metrics=list(map(of_spec, manifest.metrics, study.metrics)),
        cells=[
            replace(stored, former_key=recorded.get(stored.key) or of_cell(cell))
            for stored, cell in zip(manifest.cells, study.cells, strict=True)
        ],
    )
