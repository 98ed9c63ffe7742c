"""This project's estimators beside the best of the others, in the paper's designs and beyond."""

import contextlib
import io

import simstudy
from benchmarks.measuring import show

_PLAIN, _SCALED = "rts_refined", "series scales"
_OTHERS = "rts,pca,huber_pca,huber_regression,quantile_regression"
_ROBUST, _SAME_UNITS = "robust_factors", "same units"
_ALL = ",".join(
    [
        _OTHERS,
        _PLAIN,
        f"{{function:{_PLAIN},series_scales:true,label:'{_SCALED}'}}",
        f"{{function:{_ROBUST},center_scores:false}}",
        f"{{function:{_ROBUST},center_scores:false,same_units:true,label:'{_SAME_UNITS}'}}",
    ]
)
_COMMON = f"estimators=[{_ALL}]", "seed=1", "replications=50", "report.figures=[cost]"
_UNEQUAL = "{{function:examples/unequal.py:unequal_t,df:{0},label:unequal t{0}}}"
_DESIGNS = {
    "paper": ("scenario=A,B,C",),
    "smallest": ("scenario=A,B", "sizes=[150,100]"),
    "five-factors": ("scenario=A,B", "model.n_factors=5", "sizes=[150,100]"),
    "p-below-n": ("scenario=A,B", "sizes=[60,250]"),
    "unequal-variances": (
        "scenario=A,B",
        "sizes=[150,100]",
        f"distributions=[{','.join(_UNEQUAL.format(df) for df in (1000, 3, 1))}]",
    ),
}
_CELL = ["scenario", "distribution", "p", "n", "snr"]


def run() -> None:
    for name, arguments in _DESIGNS.items():
        with contextlib.redirect_stdout(io.StringIO()):
            summary = simstudy.run(*_COMMON, *arguments, f"name=refined-{name}").fillna({"snr": 1})
        values = summary.pivot(index=[*_CELL, "metric"], columns="estimator", values="value")
        times = summary.pivot_table("seconds", _CELL, "estimator")
        earlier = values.drop(columns=[_ROBUST, _SAME_UNITS])
        for method, rivals in (
            (_PLAIN, earlier.drop(columns=[_PLAIN, _SCALED])),
            (_SCALED, earlier.drop(columns=_SCALED)),
            (_ROBUST, earlier),
            (_SAME_UNITS, earlier),
        ):
            ratios = values[method] / rivals.min(axis=1)
            worst = f"{rivals.loc[ratios.idxmax()].idxmin()}: {' '.join(map(str, ratios.idxmax()))}"
            show(
                f"{name}, {method}: worst measure / the best other",
                ratios.max(),
                worst,
                at_most=1.1,
            )
            show(
                f"{name}, {method}: time / RTS's, worst cell", (times[method] / times["rts"]).max()
            )
        gains = (1 - values[_SCALED] / values[_PLAIN]).xs("AVE-FS", level="metric")
        by_cell = " ".join(f"{gain:.2f}" for gain in gains) * (name == "unequal-variances")
        show(f"{name}: AVE-FS that series scales save, mean", gains.mean(), by_cell)
