"""Explains the abbreviations and names that a view uses, so that no view has to remember to."""

import re
from collections.abc import Iterator

from labsim.report.view import View
from labsim.report.words import RACK

# The pattern that finds each term, and its explanation.
_TERMS = {
    r"\bTAT\b": "TAT is the turnaround time, from arrival until the last result.",
    r"\bp\d\d?\b": "A percentile such as p90 is the time within which 90% are done.",
    r"\bQNA\b|\bqna\b": "QNA is the Queueing Network Analyzer, a set of formulas that estimates mean "
    "times at once.",
    r"\bRefined\b|\brefined\b": "The refined method is a detailed set of formulas that also estimates "
    "percentiles.",
    r"\bSCVs?\b": "SCV is the squared coefficient of variation: 0 for a fixed time, and higher the more it "
    "varies.",
    r"\bhigh-to-low\b": f"Routing high-to-low sends a {RACK} to its longest incubation first.",
    r"\blow-to-high\b": f"Routing low-to-high sends a {RACK} to its shortest incubation first.",
    r"\bdynamic\b|\b[Ll]ive routing\b": f"Live routing (dynamic) picks a {RACK}'s next module by the queues "
    "of the moment.",
    r"\b[Jj]obs?\b": f"A job is what moves along the line as a whole, usually a {RACK}.",
    " ± ": "The sign ± gives a 95% interval: the range that chance leaves open.",
}


def explanations(view: View) -> list[str]:
    """Give a sentence for each term that the view uses."""
    text = "\n".join(_texts(view))
    return [explanation for pattern, explanation in _TERMS.items() if re.search(pattern, text)]


def _texts(view: View) -> Iterator[str]:
    yield from (view.title, view.headline, *view.details, *view.notes, *view.warnings)
    for table in view.tables:
        if table.rows:
            yield from (table.title, table.note, *table.columns)
            yield from (cell for row in table.rows for cell in row)
