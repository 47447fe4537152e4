"""The `worker` role: a Celery worker that derives, and one that delivers and sweeps."""
