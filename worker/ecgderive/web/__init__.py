"""The admin console and the HTTP API."""
