"""Write keys.md from the comments in conf/, which `--help` prints too."""

from pathlib import Path

from simstudy.config.key_help import keys_of

PAGE = Path(__file__).with_name("keys.md")
HEAD = """# Keys

<!-- `make docs` writes this page. Edit the comments in conf/. -->

`simstudy COMMAND --help` prints the same lists.
"""
ALSO_OF_REPORT = (
    "It also takes every `report.*` key of `run`, and `performance.level`, `.null_value`, "
    "`.alpha`, `.null_cell`, `.reference` and `.measures`."
)
# Each heading, with the command or file whose keys it lists, and the one whose keys it shares.
SECTIONS = [
    ("`simstudy run`", "run", None, ""),
    ("`simstudy report`", "report", "run", ALSO_OF_REPORT),
    ("`simstudy performance`", "performance", "run", "It also takes every `report.*` key."),
    ("`simstudy replay`", "replay", None, "It also takes the parameters that pick a cell."),
    ("`simstudy verify`", "verify", None, ""),
    ("`simstudy merge`", "merge", None, ""),
    ("Reading a file", "reading", None, "`explore`, `fit` and `empirical` all take these keys."),
    ("`simstudy explore`", "explore", "reading", ""),
    ("`simstudy fit`", "fit", "reading", ""),
    ("`simstudy empirical`", "empirical", "reading", ""),
]


def page_text():
    lines = [HEAD]
    for heading, command, shared, remark in SECTIONS:
        lines += [f"## {heading}\n", *([f"{remark}\n"] if remark else [])]
        lines += ["| key | default | meaning |", "|---|---|---|"]
        known = keys_of(shared) if shared else []
        for key in keys_of(command):
            if key not in known or key.name == "reports_dir":
                lines.append(f"| `{key.name}` | `{key.default}` | {key.meaning} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page_text(), "utf-8")
