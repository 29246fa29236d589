"""Whole markets on one machine: simulator, local cluster, faults, guarantee checks and reports."""
