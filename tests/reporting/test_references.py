"""The result files and tables of every built-in study, and of a file of estimates, as released.

`python -m tests.reporting.test_references NAME` records those of a new study.
"""

import json
import lzma
import sys
import tempfile
from contextlib import chdir
from io import StringIO
from pathlib import Path

import pandas as pd
import pytest

from simstudy.cli.main import main
from simstudy.config.folders import ConfigFolders
from tests.support import DATA, ROOT

REFERENCES = DATA / "references"
SMALL = "sizes=[[40,30]]"
# Each has all its methods and measures, in a few of its cells.
STUDIES = {
    "A": ["sizes=[[150,100]]", "distributions=[t3,t1]"],
    "B": [SMALL],
    "C": [SMALL],
    "figure1": [SMALL],
    "rates": ["sizes=[[20,20],[20,40],[40,20],[40,40]]"],
    "league": [SMALL, "distributions=[t3]", "replications=2"],
    "coverage": [SMALL, "distributions=[t3]"],
    "factor_counts": [SMALL, "distributions=[t3]", "replications=2"],
    "contamination": ["replications=2"],
    "bai_ng": ["sizes=[[100,40]]"],
    "caner_han": ["replications=2"],
    "bai_ng_2006": ["cells=[{N:50,T:50}]", "replications=20"],
    "breitung_eickmeier": ["cells=[{label:Table 2,N:20,T:[50,100]}]"],
    "morris": ["replications=30"],
    "brown_forsythe": ["replications=20"],
    "power": ["replications=40"],
    "location": ["replications=30"],
    "own_study": [SMALL],
    "mine": [SMALL],
}
FILE = "estimate=estimate se=se df=df truth=true method=method by=[n,errors] term=term"
FILE += " replication=replication"


def written(name):
    """The report's result files as CSV, without the times, and its tables."""
    if name == "file":
        keys = ["performance", str(DATA / "estimates" / "regression.csv"), *FILE.split()]
        keys.append("out=reports/s")
    else:
        keys = ["run", "--config-dir", str(ROOT / "examples"), f"scenario={name}", "name=s"]
        keys += ["replications=4", "n_jobs=1", "recheck=false", *STUDIES[name]]
    assert main([*keys, "report.figures=[]", "report.x=[]"]) == 0
    files = {path.name: path.read_text("utf-8") for path in Path("reports/s").glob("*.tex")}
    files.pop("design.tex", None)  # it names the versions of Python and the libraries
    for path in Path("reports/s").glob("*.parquet"):
        table = pd.read_parquet(path).drop(columns="seconds", errors="ignore")
        files[path.name] = table.to_csv(index=False, float_format="%.10g")
    return files


def test_every_scenario_has_a_reference():
    assert set(ConfigFolders(ROOT / "examples").names("scenario")) == set(STUDIES)


@pytest.mark.parametrize("name", [*STUDIES, "file"])
def test_a_report_is_as_its_reference(name):
    found = written(name)
    references = json.loads(lzma.decompress((REFERENCES / f"{name}.json.xz").read_bytes()))
    for file, reference in references.items():
        if file.endswith(".tex"):
            assert found[file] == reference, file
            continue
        # A later release may add columns, and rows where there were none.
        ours, expected = (pd.read_csv(StringIO(text)) for text in (found[file], reference))
        if len(expected):
            pd.testing.assert_frame_equal(ours[expected.columns], expected, rtol=1e-6, atol=1e-10)


def record(names):
    REFERENCES.mkdir(exist_ok=True)
    for name in names:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            text = json.dumps(written(name), sort_keys=True)
        (REFERENCES / f"{name}.json.xz").write_bytes(lzma.compress(text.encode()))


if __name__ == "__main__":
    record(sys.argv[1:] or [*STUDIES, "file"])
