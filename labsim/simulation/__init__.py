"""The workload, the two engines that play it, and replications."""
