"""One module a result class, named after it: see labsim.report.show."""
