"""Each analytic method's errors on some cases, in percent of the simulated figure."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from experiments.refined.references import Case, figures, reference
from labsim.analytic.qna import qna
from labsim.analytic.qna_warnings import qna_warnings
from labsim.analytic.refined.evaluate import refined
from labsim.model.loads.stability import module_loads
from labsim.model.tables import line_table


def scores(cases: Iterable[Case]) -> pd.DataFrame:
    """Score both methods, with a row for each case."""
    return pd.DataFrame(map(_score, cases)).set_index("case")


def _score(case: Case) -> dict[str, object]:
    truth, table = reference(case), line_table(case.line)
    result = refined(case.line, case.plan)
    by_refined, by_qna = figures(result), figures(qna(case.line, case.plan))
    work = np.repeat(table.rate, np.diff(table.visit_start)) * table.service_mean

    def error(estimates: dict, name: str) -> float:
        return 100 * (estimates[name] / truth[name] - 1)

    def class_error(estimates: dict, name: str) -> float:
        return 100 * float(np.nanmean(np.abs(np.array(estimates[name]) / truth[name] - 1)))

    return {
        "case": case.name,
        "load": module_loads(case.line, case.plan).max(),
        "arrival SCV": np.average(table.arrival_scv, weights=table.rate),
        "service SCV": np.average(table.service_scv, weights=work),
        "half-width": 100 * (truth["half_width"] or 0) / truth["mean"],
        "qna mean": error(by_qna, "mean"),
        "qna class means": class_error(by_qna, "class_means"),
        **{f"refined {name}": error(by_refined, name) for name in ("mean", "p50", "p90", "p95", "variance")},
        "refined class means": class_error(by_refined, "class_means"),
        "refined class p90s": class_error(by_refined, "class_p90s"),
        # A due time at the simulated p90 leaves 10% late. This error is in points, not relative.
        "refined late share": 100 * result.tat.later_than(truth["p90"]).value - 10,
        "qna warned": bool(qna_warnings(case.line, case.plan)),
        "refined warned": bool(result.warnings),
    }
