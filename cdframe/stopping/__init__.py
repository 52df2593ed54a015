"""Decides the status of a solve from what the certificates measure."""
