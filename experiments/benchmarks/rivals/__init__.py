"""The programs that labsim is timed against."""
