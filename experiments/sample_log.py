"""Writes the bundled synthetic log: two weeks of an invented line, saved as a lab's middleware might."""

import argparse
import gzip
from pathlib import Path

import pandas as pd

import labsim
from experiments.common import output_folder
from labsim.logs.reading.source import SAMPLE_FILE
from labsim.logs.writing import TIMES, log_table

LINE = """
time_unit = "s"

[modules]
chemistry = { transport = 20 }
immuno = { transport = 25 }
ise = { transport = 15 }

[classes.chemistry]
arrivals = { rate = "7/h", scv = 1.5, profile = [1, 1, 2, 7, 9, 8, 6, 4, 3, 2, 1, 1] }
visits.ise = { service = { mean = 25, scv = 0.2 } }
visits.chemistry = { service = { mean = 70, scv = 0.3 }, incubation = 600 }

[classes.full]
arrivals = { rate = "8/h", scv = 1.5, profile = [1, 1, 2, 7, 9, 8, 6, 4, 3, 2, 1, 1] }
visits.ise = { service = { mean = 30, scv = 0.2 } }
visits.chemistry = { service = { mean = 75, scv = 0.3 }, incubation = 600 }
visits.immuno.service = { mean = 55, scv = 0.4, family = "gamma" }
visits.immuno.incubation = { mean = 1080, scv = 0.05 }

[classes.immuno]
arrivals = { rate = "3/h", profile = [1, 1, 2, 7, 9, 8, 6, 4, 3, 2, 1, 1] }
visits.immuno.service = { mean = 60, scv = 0.4, family = "gamma" }
visits.immuno.incubation = { mean = 1080, scv = 0.05 }

[classes.urgent]
priority = 1
arrivals = { rate = "2/h" }
visits.chemistry = { service = { mean = 35, scv = 0.2 }, incubation = 600 }
visits.immuno = { service = { mean = 30, scv = 0.2 }, incubation = 540 }

[routings.historic]
chemistry = "ise > chemistry"
full = { "ise > chemistry > immuno" = 0.8, "ise > immuno > chemistry" = 0.2 }
urgent = "chemistry > immuno"
"""


def write(path: Path, days: int) -> None:
    log = log_table(labsim.loads(LINE), seed=7, days=days)
    table = pd.DataFrame(
        {
            "Rack ID": "SYN" + log["job"].astype(str).str.zfill(5),
            "Priority": log["priority"].notna().map({True: "STAT", False: "Routine"}),
            "Analyzer": log["module"],
        }
    )
    for name, header in zip(
        TIMES, ("Arrival time", "Pipetting start", "Pipetting end", "Result time"), strict=True
    ):
        table[header] = log[name].str[:19].str.replace("T", " ")
    title = (
        "SYNTHETIC LOG: simulated by labsim from an invented line. It holds no real samples or patients.\n\n"
    )
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(
        gzip.compress((title + table.to_csv(index=False, lineterminator="\n")).encode(), mtime=0)
    )
    print(f"Wrote {path}: {len(table):,} rows")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="write two days to the output folder instead")
    if parser.parse_args().quick:
        write(output_folder("sample_log") / SAMPLE_FILE.name, days=2)
    else:
        write(SAMPLE_FILE, days=14)
