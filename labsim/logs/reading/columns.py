"""Which column of a log holds what."""

from collections.abc import Mapping, Sequence

from labsim.errors import InputError, one_of, unknown
from labsim.tables.headers import header_key, split_unit
from labsim.tables.sheets import Sheet, tidy

TIME_ROLES = ("arrival", "start", "end", "result", "time")
EVENTS = {
    word: event
    for event, words in {
        "arrival": "arrival arrive arrived received",
        "start": "start started starts begin began",
        "end": "complete completed completion end ended finish finished stop done",
        "result": "result resulted reported",
    }.items()
    for word in words.split()
}


def _spellings(stems: str, endings: str, *, more: str = "") -> list[str]:
    """Each stem with each ending; the ending "-" is none."""
    whole = [stem + ending.strip("-") for stem in stems.split() for ending in endings.split()]
    return whole + more.split()


_ID = "id no nr number - name code barcode"
_NAME = "- name code id no nr number"
_WHEN = "time timestamp datetime at on ts dt - date"
# For each role, the headers that mean it, best first, in lower case and without spaces or punctuation.
_SPELLINGS = {
    "job": _spellings(
        "job rack carrier case caseconcept trace sample specimen tube accession barcode order patient", _ID
    ),
    "module": _spellings(
        "module analyzer analyser instrument node station workstation activity concept task device machine "
        "handling resource orgresource",
        _NAME,
    ),
    "start": _spellings(
        "pipettingstart pipettestart startpipetting startofpipetting servicestart start started begin",
        _WHEN,
        more="timestart timestarted timestampstart",
    ),
    "end": _spellings(
        "pipettingend pipetteend endpipetting endofpipetting serviceend end ended complete completed "
        "completion finish finished stop",
        _WHEN,
        more="timeend timecomplete timestampend",
    ),
    "arrival": _spellings("arrival arrived linearrival received receipt loaded checkin", _WHEN),
    "result": _spellings("result resulted resultready resultavailable incubationend reported", _WHEN),
    "class": _spellings("class jobclass rackclass jobtype racktype category", "- name id"),
    "priority": _spellings("priority prio urgency", "- level code"),
    "event": _spellings("lifecycletransition lifecycle transition eventtype event registrationtype", "-"),
    "time": _spellings("timetimestamp timestamp eventtime eventtimestamp datetime time", "-"),
    "instance": _spellings("conceptinstance activityinstance instance visit", "id -"),
    "date": _spellings("date day rundate", "-"),
}
_KNOWN = {spelling for spellings in _SPELLINGS.values() for spelling in spellings}


def header_score(row: Sequence[str], given: Mapping[str, str]) -> int:
    """How many different headers of a log the row holds."""
    known = _KNOWN | {header_key(header) for header in given.values() if header}
    return len({_key(cell) for cell in row} & known | {header_key(cell) for cell in row} & known)


def choose_columns(sheet: Sheet, given: Mapping[str, str]) -> dict[str, int]:
    """The column for each role that the log has. A role given as "" is left out."""
    chosen = {
        one_of("column role", role, _SPELLINGS): _named(sheet, header)
        for role, header in given.items()
        if header
    }
    if len(set(chosen.values())) < len(chosen):
        raise InputError("--column gives one column two roles")
    keys = [_key(header) for header in sheet.headers]
    for role, spellings in _SPELLINGS.items():
        free = [index for index in range(len(keys)) if index not in chosen.values()]
        if role == "event":  # Known by what it holds: its header differs from one system to the next.
            free = [index for index in free if _holds_events(sheet, index)]
            spellings = [*spellings, *keys]
        if role == "instance" and "module" in chosen:
            spellings = [*spellings, keys[chosen["module"]] + "id"]
        found = [index for spelling in spellings for index in free if keys[index] == spelling]
        if found and role not in given:
            chosen[role] = found[0]
    _settle_layout(chosen, given)
    _check_complete(chosen, sheet)
    for role, index in chosen.items():
        twins = [own for own, header in enumerate(sheet.headers) if header == sheet.headers[index]]
        if any(not sheet.cells[own].equals(sheet.cells[index]) for own in twins[1:]):
            letters = " and ".join(sheet.letters(twin) for twin in twins[:2])
            raise InputError(
                f"two columns, {letters}, have the same header; rename the one that is not {role}"
            )
    return {role: chosen[role] for role in _SPELLINGS if role in chosen}


def _key(header: str) -> str:
    return header_key(header) if header_key(header) in _KNOWN else split_unit(header)[0]


def _named(sheet: Sheet, header: str) -> int:
    for same in (tidy, header_key):
        for index, own in enumerate(sheet.headers):
            if own and same(own) == same(header):
                return index
    if not sheet.header_is_sure:
        raise InputError(f"unknown column {header!r}. {sheet.header_words()}")
    raise InputError(unknown("column", header, filter(None, sheet.headers)))


def _holds_events(sheet: Sheet, index: int) -> bool:
    column = sheet.cells[index]
    words = [tidy(cell).casefold() for cell in column.iloc[:: len(column) // 211 + 1]]
    return sum(word in EVENTS for word in words) > 0.3 * sum(map(bool, words))


def _settle_layout(chosen: dict[str, int], given: Mapping[str, str]) -> None:
    """Keep the roles of one layout: a row a visit, or a row an event."""
    events = "event" in chosen and (bool(given.get("event")) or "start" not in chosen)
    if "time" not in chosen and events and {"date", "end"} & chosen.keys():
        chosen["time"] = chosen.pop("end" if "end" in chosen else "date")
    if "time" in chosen and not events and "start" in chosen:
        chosen.setdefault("end", chosen["time"])  # As in logs with start_timestamp and time:timestamp.
    for role in ("start", "end") if events else ("event", "time", "instance"):
        if given.get(role) and role != "time":
            raise InputError(
                f"the role {role!r} does not go with a log that has a row "
                f"{'an event' if events else 'a visit'}"
            )
        chosen.pop(role, None)


def _check_complete(chosen: Mapping[str, int], sheet: Sheet) -> None:
    needed = ("job", "module", *(("time",) if "event" in chosen else ("start", "end")))
    missing = [role for role in needed if role not in chosen]
    if not missing:
        return
    advice = f'name it with --column {missing[0]}="HEADER". {sheet.header_words()}'
    if not sheet.header_is_sure:
        advice += ". If the log has no header, add one that names its columns, such as job,module,start,end"
    if missing[0] == "start":
        raise InputError(f"{NO_STARTS}. If a column holds them, {advice}")
    raise InputError(f"no column was recognised as {' or '.join(missing)}; {advice}")


NO_STARTS = (
    "the log has no start times. Without the time that pipetting starts, pipetting cannot be told from "
    "waiting: export both the start and the end of each visit"
)
