"""From a lab's file to an `Export`, its rows as arrays. `read.py` takes the steps in order."""
