"""Alembic revisions of the ecgderive database."""
