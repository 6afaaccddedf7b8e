"""From the waits at each step to the distribution of the turnaround time (TAT)."""
