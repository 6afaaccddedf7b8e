"""Simulation. Data goes through the folders in this order:

1. `workload` draws the jobs and the outages.
2. One of the `engines` plays them, and records when each job did what. `player` feeds it, block by block.
3. `counting` reduces a run's records to sums. `replications` makes many such runs.
4. `measuring` decides how many and how long, and turns the sums into figures with intervals.
"""
