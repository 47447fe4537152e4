"""Judging and fitting matrices on recordings in which the derived leads were also measured."""
