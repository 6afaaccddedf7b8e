"""Small lines for the tests of the refined method."""

import labsim
from labsim import Arrivals, Distribution, JobClass, Line, Module, Visit


def refined(line, routing=None):
    return labsim.analyze(line, routing, method="refined")


def exponential(mean):
    return Distribution(mean=mean)


def job_class(rate, *visits, scv=1, rerun=0, **options):
    """Visit k, a service or a pair of it and an incubation, is to module k."""
    pairs = [visit if isinstance(visit, tuple) else (visit, 0) for visit in visits]
    arrivals = {key: options.pop(key) for key in ("batch", "profile", "week") if key in options}
    return JobClass(
        arrivals=Arrivals(rate=rate, scv=scv, **arrivals),
        visits={
            str(k): Visit(service=service, incubation=stay, rerun=rerun)
            for k, (service, stay) in enumerate(pairs)
        },
        **options,
    )


def line_of(*classes, time_unit=None, **module):
    """Class k is named "ck", and makes its visits in order."""
    named = {f"c{k}": member for k, member in enumerate(classes)}
    return Line(
        modules={name: Module(**module) for member in classes for name in member.visits},
        classes=named,
        time_unit=time_unit,
        routings={"in order": {name: tuple(member.visits) for name, member in named.items()}},
    )
