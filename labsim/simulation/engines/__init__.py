"""The engines, which say when each job does what. The SimPy engine defines the model; start there."""
