"""The refined method: waits that depend on the time scale, joined as whole distributions."""
