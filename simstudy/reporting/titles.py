"""The built-in estimators' names in tables and figures."""

_TITLES = {
    "rts": "RTS",
    "pca": "PCA",
    "huber_pca": "Huber PCA",
    "huber_regression": "Huber regression",
    "quantile_regression": "Quantile regression",
    "rts_refined": "RTS refined",
    "robust_factors": "Robust factors",
}


def estimator_title(label: str, is_default_label: bool = True) -> str:
    return _TITLES.get(label, label) if is_default_label else label
