"""What is kept of one replication: sums, histograms, control variates and, on request, every job."""
