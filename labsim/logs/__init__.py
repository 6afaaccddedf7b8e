"""Reading, fitting and replaying a lab's log."""
