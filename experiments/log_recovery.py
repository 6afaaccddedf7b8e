"""Simulated months of the Erasmus line: does a fit recover its inputs, and a replay its TATs?"""

import argparse

import numpy as np
import pandas as pd
from scipy.special import ndtri

import labsim
from experiments.common import Targets, output_folder
from labsim.logs.fitting.fitted import Fit
from labsim.logs.writing import write_log
from labsim.model.line import Line
from labsim.model.routing import Routing, route_text

WELL_SAMPLED = 500


def true_inputs(line: Line) -> dict[tuple[str, str, str], float]:
    """A line's inputs, keyed as `Fit.to_frame` has them."""
    routing = line.routing()
    assert isinstance(routing, Routing)
    truth = {("", name, "transport"): module.transport for name, module in line.modules.items()}
    for name, job_class in line.classes.items():
        truth[name, "", "arrival_rate"], truth[name, "", "arrival_scv"] = (
            job_class.arrivals.rate,
            job_class.arrivals.scv,
        )
        for module, visit in job_class.visits.items():
            for part, time in (("service", visit.service), ("incubation", visit.incubation)):
                truth[name, module, f"{part}_mean"], truth[name, module, f"{part}_scv"] = time.mean, time.scv
        truth |= {
            (name, route_text(route), "route_fraction"): share for route, share in routing[name].items()
        }
    return truth


def errors(fit: Fit, line: Line) -> pd.DataFrame:
    """Each well-sampled input's error, in half-widths; `exact` marks constants, which have no width."""
    truth = true_inputs(line)
    frame = fit.to_frame()
    frame["truth"] = [
        truth.get(key) for key in zip(frame["class"], frame["module"], frame["figure"], strict=True)
    ]
    frame = frame[frame["truth"].notna() & (frame["count"] >= WELL_SAMPLED)]
    exact = (frame["half_width"] < 1e-6) & (frame["figure"] != "arrival_rate") | (frame["truth"] == 1)
    return frame.assign(
        error=(frame["value"] - frame["truth"]).abs() / frame["half_width"].clip(lower=1e-6), exact=exact
    )


def simultaneous(count: int) -> float:
    """How many half-widths make intervals that hold `count` inputs all at once, 95 times in 100."""
    return float(ndtri(1 - 0.025 / count) / ndtri(0.975))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one month in place of twenty")
    months = 1 if parser.parse_args().quick else 20
    line, folder, targets = labsim.load("erasmus"), output_folder("log_recovery"), Targets()
    truth = labsim.simulate(line, precision=0.001).tat.mean.value
    frames, gaps, drift, warned, servers = [], [], 0.0, 0, 0
    for seed in range(months):
        write_log(line, log := folder / "month.csv", seed=seed)
        fit = labsim.fit(log, seed=seed)
        assert fit.simulated
        frames.append(errors(fit, line).assign(seed=seed))
        gaps.append([fit.simulated.tat.mean.value / mean - 1 for mean in (fit.observed.mean.value, truth)])
        warned += bool(fit.warnings) or any(
            job_class.arrivals.varies for job_class in fit.line.classes.values()
        )
        servers += sum(module.servers != 1 for module in fit.line.modules.values())
        records = labsim.replay(log).records
        drift = max(drift, float((records["tat"] - records["observed"]).abs().max()))
    log.unlink()
    table = pd.concat(frames)
    table.to_csv(folder / "inputs.csv", index=False)
    random = table[~table["exact"]].assign(covered=lambda inputs: inputs["error"] <= 1)
    print(random.groupby("figure")["covered"].agg(["size", "mean"]).round(3))
    worst = random.groupby("seed")["error"].agg(["max", "size"])
    together = (worst["max"] <= worst["size"].map(simultaneous)).sum()
    print(f"Months with every input in its simultaneous interval: {together} of {months}")
    print(f"Months with a warning or a profile: {warned} of {months}")
    targets.at_least(
        "Share of inputs within their 95% interval", random["covered"].mean(), 0.92 if months > 1 else 0.88
    )
    targets.at_most("Constants missed", (table[table["exact"]]["error"] > 1).sum(), 0)
    targets.at_most("Pipettor counts missed", servers, 0)
    targets.at_most("Largest error of the fitted mean TAT against the log's", np.abs(gaps)[:, 0].max(), 0.02)
    targets.at_most("Largest error of the fitted mean TAT against the line's", np.abs(gaps)[:, 1].max(), 0.02)
    targets.at_most("Largest difference of a replayed TAT from the log's (s)", drift, 1e-3)
    targets.finish()


if __name__ == "__main__":
    main()
