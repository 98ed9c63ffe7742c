"""Cost against n and p."""

from functools import partial
from pathlib import Path

import numpy as np

import simstudy
from benchmarks.measuring import gaussian_panel, seconds
from benchmarks.peers import pairwise_rts
from simstudy.render.house_style import (
    add_legend,
    house_style,
    panels,
    plain_log_ticks,
    save,
    series_style,
)

_SIZES = (50, 100, 200, 400, 800, 1600, 3200)
_FIXED = 200
_LARGEST_FOR_PAIRS = 800
_FOLDER = Path("reports", "bench")


def run() -> None:
    works = {
        "RTS": partial(simstudy.rts, n_factors=3),
        "PCA": partial(simstudy.pca, n_factors=3),
        "RTS by a sum over pairs": partial(pairwise_rts, n_factors=3),
        "One Gram product": lambda panel: panel @ panel.T,
    }
    _FOLDER.mkdir(parents=True, exist_ok=True)
    with house_style():
        figure, axes = panels(2, 2, 2.6, share_y=True)
        for ax, varied, fixed in zip(axes, "np", "pn", strict=True):
            handles = []
            for position, (name, work) in enumerate(works.items()):
                sizes = [
                    size for size in _SIZES if "pairs" not in name or size <= _LARGEST_FOR_PAIRS
                ]
                drawn = [gaussian_panel(**{varied: size, fixed: _FIXED}) for size in sizes]
                times = seconds(*(partial(work, panel) for panel in drawn), rounds=5)
                handles += ax.loglog(sizes, 1e3 * np.array(times), **series_style(position))
            ax.set_xlabel(f"{varied} ({fixed} = {_FIXED})")
            plain_log_ticks(ax.xaxis)
        axes[0].set_ylabel("Milliseconds")
        plain_log_ticks(axes[0].yaxis)
        add_legend(figure, handles, list(works))
        print(f"  Plotted in {save(figure, _FOLDER, 'scaling', '').png}")
