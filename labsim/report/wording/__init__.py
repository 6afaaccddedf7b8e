"""The sentences that several views share. `labsim.report.words` writes the numbers in them."""
