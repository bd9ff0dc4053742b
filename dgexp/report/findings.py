"""What a study has found: its tables, figures and claims. All of it is data, and none of it is code."""

from collections import Counter
from dataclasses import dataclass, field

import pandas as pd

from dgexp.analysis.wording import listed
from dgexp.plotting.style import Plate
from dgexp.tables.formats import as_csv
from dgexp.tables.sheet import Sheet

HOLDS = "holds"
DEPENDS = "depends on our settings"
FAILS = "does not hold"
NOT_RUN = "not run"
_PLURALS = {HOLDS: "hold", DEPENDS: "depend on our settings", FAILS: "do not hold", NOT_RUN: "were not run"}


@dataclass(frozen=True)
class Table:
    name: str  # of its files
    title: str
    sheet: Sheet
    csv: str


@dataclass(frozen=True)
class Verdict:
    statement: str
    verdict: str
    evidence: str
    published: str = ""  # what the claim's source found
    rule: str = ""
    figures: list[str] = field(default_factory=list)  # names of the study's figures or tables
    commands: list[str] = field(default_factory=list)


@dataclass
class Findings:
    """Those of a store without a study have no title."""

    title: str = ""
    about: str = ""
    credits: str = ""
    notices: list[str] = field(default_factory=list)
    answer: list[str] = field(default_factory=list)
    claims: list[Verdict] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    figures: list[Plate] = field(default_factory=list)

    def tally(self) -> list[str]:
        """A sentence on the claims, if there are any."""
        counts = Counter(claim.verdict for claim in self.claims)
        singular = {NOT_RUN: "was not run"}
        parts = [
            f"{counts[verdict]} {plural if counts[verdict] > 1 else singular.get(verdict, verdict)}"
            for verdict, plural in _PLURALS.items()
            if counts[verdict]
        ]
        if len(self.claims) == 1:
            return [f"The claim “{self.claims[0].statement.rstrip('.')}” {parts[0].removeprefix('1 ')}."]
        return [f"Of {len(self.claims)} claims, {listed(parts)}."] if parts else []

    def claims_table(self) -> Table:
        rows = [
            (number, claim.statement, claim.published, claim.evidence, claim.rule, claim.verdict)
            for number, claim in enumerate(self.claims, 1)
        ]
        table = pd.DataFrame(rows, columns=["claim", "statement", "paper", "ours", "rule", "verdict"])
        table = table.drop(columns=[name for name in ("paper", "rule") if not table[name].any()])
        sheet = Sheet(table.astype(str), labels=["claim"], title="Claims", label="tab:claims")
        return Table("claims", "Claims", sheet, as_csv(table))
