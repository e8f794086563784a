"""Writes, reads, recovers and exports the record of interventions."""
