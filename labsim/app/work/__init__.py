"""The long work, which runs in a process of its own so that it can be cancelled."""
