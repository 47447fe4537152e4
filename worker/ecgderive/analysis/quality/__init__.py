"""How far an ECG's derived leads can be trusted, and why."""

from ecgderive.analysis.quality.assessment import assess

__all__ = ["assess"]
