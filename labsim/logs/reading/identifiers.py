"""Noticing a column of patients or samples where one of modules, classes or priorities is expected.

The values of those three columns are shown in results, so a wrong choice would publish the identifiers.
"""

import re
from collections.abc import Mapping

import pandas as pd

from labsim.errors import InputError
from labsim.model.line import MAX_MODULES
from labsim.tables.headers import header_key
from labsim.tables.sheets import Sheet

MANY_NAMES = 10
FEW_JOBS = 5
_PERSONAL = re.compile(
    r"(?:patient|pat|pt|person)(?:id|no|nr|number|code|name)?|(?:patient)?(?:first|last|sur|full|family|given)name"
    r"|mrn|medicalrecord(?:number|no)?|dob|dateofbirth|birthdate|ssn|bsn|nhs(?:number|no)"
)


def check_headers(sheet: Sheet, columns: Mapping[str, int]) -> None:
    """Refuse a column whose header says that it identifies people, in a role whose values are shown."""
    for role in ("module", "class", "priority"):
        if role in columns and _PERSONAL.fullmatch(header_key(sheet.headers[columns[role]])):
            raise InputError(
                f"{sheet.column_name(columns[role])} identifies patients, so it cannot be the {role}: its "
                f'values would be shown. Name the right column with --column {role}="HEADER"'
            )


def check_modules(visits: pd.DataFrame, column_name: str) -> None:
    """Refuse modules that are too many, or that hardly any jobs share."""
    advice = 'name the right column with --column module="HEADER"'
    modules = visits["module"].nunique()
    if modules > MAX_MODULES:
        raise InputError(
            f"{column_name} names {modules:,} modules, more than the limit of {MAX_MODULES}; {advice}"
        )
    jobs = visits["job"].nunique()
    if jobs >= FEW_JOBS * modules:
        return
    pairs = len(visits[["job", "module"]].drop_duplicates())
    unshared, one_for_each_job = pairs < 1.5 * modules, pairs < 1.05 * jobs
    if (
        (unshared or one_for_each_job)
        if modules >= MANY_NAMES
        else (unshared and one_for_each_job and modules > 2)
    ):
        raise InputError(
            f"{column_name} has {modules:,} different values for {jobs:,} jobs, so it seems to name samples "
            f"or patients rather than modules; {advice}"
        )


def check_priorities(visits: pd.DataFrame, numbers: list[int], column_name: str) -> None:
    """Refuse priority numbers that hardly any jobs share."""
    numerous = len(numbers) >= MANY_NAMES or (len(numbers) > 2 and min(numbers) >= 1000)
    if numerous and visits["job"].nunique() < FEW_JOBS * len(numbers):
        raise InputError(
            f"{column_name} has {len(numbers):,} different numbers, so it seems to name samples or patients "
            "rather than priorities; leave it out with --column priority=, or list them with --priorities"
        )


def labels_identify(jobs_by_label: list[int]) -> bool:
    """Whether most jobs have a class that they share with hardly any other."""
    few = [jobs for jobs in jobs_by_label if 0 < jobs < FEW_JOBS]
    return len(few) >= MANY_NAMES and 2 * sum(few) > sum(jobs_by_label)
