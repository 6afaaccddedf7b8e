"""Draw a lab's modules, its tests and the panels in which they are ordered, in the range of real ones."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from experiments.labs.lab import Assay, Module, Panel

ISE, CHEMISTRY, IMMUNO = "ise", "chemistry", "immuno"


class ModuleKind(NamedTuple):
    """What a kind of module is like. A pair is the lowest and the highest value."""

    prefix: str
    per_tube: tuple[float, float]
    tests_an_hour: tuple[float, float] | None  # None where all of a tube's tests are measured at once.
    channels: tuple[int, int]
    durations: tuple[int, ...]
    codes: str  # The commonest tests. Further ones are numbered.


KINDS = {
    ISE: ModuleKind("ISE", (6, 18), None, (3, 3), (45,), "NA K CL"),
    CHEMISTRY: ModuleKind(
        "CHEM",
        (1.5, 4.5),
        (600, 2000),
        (60, 70),
        (300, 480, 600, 600, 600),
        "CREA UREA GLU CRP ALT AST ALP GGT BILI ALB CA PHOS MG TP CHOL TRIG HDL LDL LDH CK LIP AMY URIC FE "
        "TRSF HBA1C DBIL LACT IGG IGA IGM HAPT C3 C4 ETOH VANC GENT LI CYSC RF",
    ),
    IMMUNO: ModuleKind(
        "IMM",
        (1.5, 4.5),
        (170, 300),
        (25, 48),
        (540, 1080, 1080, 1620),
        "TSH FT4 TNT BNP FERR B12 FOL VITD PSA HCG PCT PTH FT3 CORT LH FSH E2 PRL TESTO CEA AFP INS",
    ),
}
_FULLEST = 0.85  # Modules are loaded to at most this share of their channels, so that tests can be moved.


def draw_modules(rng: np.random.Generator, kinds: Sequence[str]) -> list[Module]:
    """A module of each of these kinds. Two of one kind differ in speed."""
    modules, seen = [], Counter[str]()
    for kind in kinds:
        usual = KINDS[kind]
        seen[kind] += 1
        modules.append(
            Module(
                name=usual.prefix + (str(seen[kind]) if kinds.count(kind) > 1 else ""),
                kind=kind,
                per_rack=round(rng.uniform(4, 12), 1),
                per_tube=round(rng.uniform(*usual.per_tube), 1),
                per_test=round(3600 / rng.uniform(*usual.tests_an_hour), 1) if usual.tests_an_hour else 0.0,
                channels=int(rng.integers(*usual.channels, endpoint=True)),
            )
        )
    return modules


def choose_codes(modules: Sequence[Module], count: int) -> dict[str, list[str]]:
    """The codes of `count` tests by kind of module, in proportion to the channels, commonest first."""
    channels = Counter[str]()
    for module in modules:
        channels[module.kind] += module.channels
    counts = {ISE: 3} if channels.pop(ISE, 0) else {}
    others = count - sum(counts.values())
    if IMMUNO in channels:
        counts[IMMUNO] = round(others * channels[IMMUNO] / channels.total())
    counts[CHEMISTRY] = others - counts.get(IMMUNO, 0)
    codes = {}
    for kind, wanted in counts.items():
        named = KINDS[kind].codes.split()
        numbered = [f"{KINDS[kind].prefix[0]}X{number}" for number in range(len(named) + 1, wanted + 1)]
        codes[kind] = (named + numbered)[:wanted]
    return codes


def draw_panels(
    rng: np.random.Generator, codes: Mapping[str, Sequence[str]], popularity: Mapping[str, float]
) -> list[Panel]:
    """Panels of tests of one kind, a few that mix kinds, and every test alone.

    `popularity` is, for each kind, the chance that its commonest panel is ordered.
    """
    panels = []

    def add(tests: Sequence[str], chance: float) -> None:
        urgent_chance = min(chance * rng.lognormal(-0.2, 0.6), 0.95)
        completeness = rng.uniform(0.85, 1.0) if len(tests) > 1 else 1.0
        panels.append(
            Panel(
                tests=tuple(map(str, tests)),
                chance=round(chance, 5),
                urgent_chance=round(urgent_chance, 5),
                completeness=round(completeness, 2),
            )
        )

    for kind, tests in codes.items():
        smallest, largest = {ISE: (3, 3), CHEMISTRY: (2, 6), IMMUNO: (1, 3)}[kind]
        first, rank = 0, 1
        while first < len(tests):
            size = rng.integers(smallest, largest, endpoint=True)
            add(tests[first : first + size], popularity[kind] / rank * rng.uniform(0.7, 1.0))
            first, rank = first + size, rank + 1
        for rank, code in enumerate(tests, 1):
            add([code], 0.1 * popularity[kind] / rank**0.6)
    common = [code for tests in codes.values() for code in tests[:15]]
    for _ in range(rng.integers(2, 6)):
        add(rng.choice(common, rng.integers(3, 8), replace=False), rng.uniform(0.01, 0.06))
    return panels


def draw_assays(
    rng: np.random.Generator,
    modules: Sequence[Module],
    codes: Mapping[str, Sequence[str]],
    *,
    twins: bool,
    shared: int,
    lopsided: bool,
    rerun: float,
) -> list[Assay]:
    """Load each test on a module, and the `shared` commonest of each kind on a second one too.

    A `lopsided` menu has the common tests together on one module, as labs often do.
    """
    assays = []
    for kind, tests in codes.items():
        names = [module.name for module in modules if module.kind == kind]
        if kind == ISE:
            assays += [
                Assay(
                    code=code,
                    duration=KINDS[ISE].durations[0],
                    on=tuple(names),
                    can=tuple(names),
                    rerun=rerun,
                )
                for code in tests
            ]
            continue
        room = {module.name: int(module.channels * _FULLEST) for module in modules if module.kind == kind}
        spare = sum(room.values()) - len(tests)
        favourite = names[rng.integers(len(names))]
        reading_time = int(rng.integers(10, 40))
        for rank, code in enumerate(tests):
            with_room = [name for name in names if room[name] > 0] or [max(room, key=room.__getitem__)]
            choices = [str(name) for name in rng.permutation(with_room)]
            if lopsided:
                is_common = rank < len(tests) / len(names)
                choices.sort(key=lambda name: (name == favourite) != is_common)
            on = choices[: 2 if twins and rank < min(shared, spare) else 1]
            for name in on:
                room[name] -= 1
            assays.append(
                Assay(
                    code=code,
                    duration=float(rng.choice(KINDS[kind].durations) + reading_time),
                    on=tuple(sorted(on)),
                    can=tuple(names if twins else on),
                    rerun=round(rerun * rng.lognormal(-0.125, 0.5), 4),
                )
            )
    return assays
