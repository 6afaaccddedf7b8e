"""What reruns do to the waits, besides adding to the load.

A job that comes back at once makes its module's services look more exponential, and its arrivals as bursty
as those of new jobs (Whitt, 1983). One that comes back after the queue has forgotten it is just one more
Poisson arrival. With an immediate return this gives the mean of Takács's feedback queue.
"""

import numpy as np

from labsim.analytic.refined.flows import Flows, ratio
from labsim.analytic.refined.poisson import Waits
from labsim.model.tables import Floats


def with_feedback(flows: Flows, poisson: Waits, waits: Waits, behind_batch: Floats) -> tuple[Waits, Waits]:
    """The waits of first visits and of reruns, from `waits` in which every rerun was a Poisson arrival."""
    if not flows.rerun.any():
        return waits, waits
    behind_others = waits.mean - behind_batch
    backlog, poisson_backlog = (flows.rate_sum(flows.work * mean) for mean in (behind_others, poisson.mean))
    memory = (flows.mean_work + ratio(backlog, flows.load * (1 - flows.load)))[flows.module]
    transport = flows.table.transport[flows.module]
    time_away = flows.onward_means(transport + waits.mean + flows.service)[1] + transport
    remembered = ratio(memory, memory + time_away)

    # The variance of the arriving work is that of the services, and the rest is due to the arrivals.
    noise = flows.rate_sum(flows.work_squared) * ratio(backlog, poisson_backlog, 1.0)
    service_variance = flows.work_squared - flows.work**2
    beyond_poisson = noise - flows.rate_sum(flows.work_squared)
    new_jobs_scv = np.maximum(
        1 + ratio(beyond_poisson, flows.rate_sum((1 - flows.rerun) * flows.work**2)), 0.0
    )
    added_noise = flows.rerun * remembered * (new_jobs_scv[flows.module] * flows.work**2 - service_variance)
    behind_others *= (1 + ratio(flows.rate_sum(added_noise), noise)).clip(0.01, 100)[flows.module]
    return (
        waits._replace(mean=behind_others + behind_batch),
        waits._replace(mean=behind_others + remembered * behind_batch),
    )
