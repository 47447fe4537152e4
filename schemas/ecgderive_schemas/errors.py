"""Refusals. A message says what is wrong and what to do, and never names the patient."""


class EcgDeriveError(Exception):
    """Something that the person who supplied the input can mend."""


class UnusableEcg(EcgDeriveError):
    """An ECG that cannot be used, or something unreadable: its status is `rejected`."""


class NothingToDerive(EcgDeriveError):
    """A sound message that holds nothing to derive: its status is `skipped`."""


class InvalidMatrix(EcgDeriveError):
    """A matrix that is unknown, malformed or made for another role."""
