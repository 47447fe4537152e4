"""Readers, methods, writers and matrices. Nothing here uses a database, a queue or a socket."""
