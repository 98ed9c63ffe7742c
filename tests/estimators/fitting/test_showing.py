import pandas as pd
import pytest

import simstudy
from tests.support import factor_panel


def test_a_fit_shows_its_names_as_text():
    panel = pd.DataFrame(factor_panel(60, 8, m=1)).add_prefix("<b>")
    panel["<b>5"] *= 100
    panel.iloc[0] = None
    with pytest.warns(UserWarning, match="too few entries"):
        fit = simstudy.robust_factors(panel, 1)
    largest = fit.loadings.loc["<b>5", "factor_1"]
    assert f"largest loadings <b>5 {largest:+.2f}" in fit.summary()
    assert "Too thin to be fitted: 1 row and 0 series." in fit.summary()
    assert f"<td>&lt;b&gt;5 {largest:+.2f}" in fit._repr_html_()
    assert "<b>" not in fit._repr_html_()
