"""The commands of `labsim`, one to a file. `labsim.cli.app` says how to add one."""
