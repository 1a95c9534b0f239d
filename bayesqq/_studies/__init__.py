"""Procedures that fit or weigh several models."""
