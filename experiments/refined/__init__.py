"""Fitting the refined method's correction, and measuring its error against simulation."""
