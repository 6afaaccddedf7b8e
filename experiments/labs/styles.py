"""The ways in which lab systems lay out an export. `exports` says what each column holds."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Style:
    """`headers` has the header of each column that is written, in their order."""

    headers: Mapping[str, str]
    date: str
    time: str  # With whatever separates it from the date.
    priorities: tuple[str, str]  # The labels of a routine and of an urgent tube.
    delimiter: str = ","
    has_controls: bool = True  # If not, control samples take pipetting time without being seen.
    # Whether an added test has the times at which its tube first came, and so looks hours late.
    added_as_original: bool = True


MIDDLEWARE_STYLES = {
    "plain": Style(
        headers={
            "sample": "Sample ID",
            "rack": "Rack",
            "priority": "Priority",
            "test": "Test",
            "module": "Module",
            "loaded": "Loaded",
            "pipetted": "Pipetting Time",
            "result": "Result Time",
        },
        date="%Y-%m-%d",
        time=" %H:%M:%S",
        priorities=("R", "S"),
        added_as_original=False,
    ),
    "european": Style(
        headers={
            "sample": "Sample No.",
            "patient_id": "Patient ID",
            "sample_type": "Sample Type",
            "rack": "Rack ID",
            "position": "Pos.",
            "priority": "Priority",
            "module": "Analytical Unit",
            "test": "Test",
            "value": "Result",
            "rerun": "Rerun",
            "loaded": "Arrival Time",
            "pipetted": "Aspiration Time",
            "result": "Result Time",
        },
        date="%d.%m.%Y",
        time=" %H:%M:%S",
        priorities=("Routine", "STAT"),
        delimiter=";",
    ),
    "american": Style(
        headers={
            "patient_id": "Patient ID",
            "patient_name": "Patient Name",
            "sample": "Sample ID",
            "rack": "Rack",
            "test": "Test Name",
            "value": "Result",
            "priority": "STAT",
            "loaded": "Load Date/Time",
            "pipetted": "Pipette Date/Time",
            "result": "Comp. Time",
            "module": "Instrument",
        },
        date="%m/%d/%Y",
        time=" %I:%M:%S %p",
        priorities=("N", "Y"),
        added_as_original=False,
    ),
    "no racks": Style(
        headers={
            "sample": "specimen_id",
            "patient_id": "mrn",
            "birth_date": "dob",
            "priority": "priority",
            "test": "assay",
            "module": "analyzer",
            "loaded": "loaded_at",
            "pipetted": "aspirated_at",
            "result": "completed_at",
        },
        date="%Y-%m-%d",
        time="T%H:%M:%S",
        priorities=("routine", "urgent"),
        has_controls=False,
    ),
}

LIS_STYLES = {
    "plain": Style(
        headers={
            "sample": "Accession",
            "priority": "Priority",
            "test": "Test Code",
            "module": "Instrument",
            "received": "Received",
            "released": "Resulted",
        },
        date="%m/%d/%Y",
        time=" %H:%M",
        priorities=("Routine", "STAT"),
        has_controls=False,
    ),
    "orders": Style(
        headers={
            "patient_id": "MRN",
            "patient_name": "Patient Name",
            "birth_date": "DOB",
            "sample": "Accession Number",
            "test": "Test Name",
            "priority": "Order Priority",
            "status": "Order Status",
            "module": "Instrument",
            "ordered": "Ordered Date/Time",
            "collected": "Collected Date/Time",
            "received": "Received Date/Time",
            "result": "Resulted Date/Time",
            "released": "Verified Date/Time",
        },
        date="%m/%d/%Y",
        time=" %I:%M %p",
        priorities=("Routine", "Stat"),
        has_controls=False,
    ),
    "european": Style(
        headers={
            "sample": "Lab No",
            "patient_name": "Name",
            "birth_date": "Date of birth",
            "sample_type": "Sample type",
            "priority": "Urgency",
            "test": "Analyte",
            "value": "Value",
            "module": "Analyser",
            "received": "Time received",
            "released": "Time authorised",
        },
        date="%d/%m/%Y",
        time=" %H:%M",
        priorities=("Normal", "Cito"),
        delimiter=";",
    ),
    "warehouse": Style(
        headers={
            "sample": "SPECIMEN_ID",
            "patient_id": "PAT_ID",
            "test": "TEST_CODE",
            "priority": "PRIORITY",
            "module": "INSTRUMENT_ID",
            "status": "STATUS",
            "collected": "COLLECT_DTTM",
            "received": "RECEIVE_DTTM",
            "released": "RESULT_DTTM",
        },
        date="%d-%b-%Y",
        time=" %H:%M",
        priorities=("R", "S"),
        delimiter="|",
    ),
}
