"""Ways out."""

from contextlib import closing

from ecgderive.delivery.sender import NotDelivered, Sender
from ecgderive.settings import Settings
from ecgderive.settings.destinations import Destination


def sender_for(destination: Destination, settings: Settings) -> Sender:
    """Each protocol's library is imported only where it is used."""
    if destination.kind == "dicom":
        from ecgderive.delivery.dicom import DicomSender

        return DicomSender(destination, destination.calling_ae_title or settings.dicom.ae_title)
    if destination.kind == "dicomweb":
        from ecgderive.delivery.dicomweb import DicomWebSender

        return DicomWebSender(destination)
    if destination.kind == "hl7":
        from ecgderive.delivery.hl7 import Hl7Sender

        return Hl7Sender(destination)
    from ecgderive.delivery.folder import FolderSender

    return FolderSender(destination)


def probe(destination: Destination, settings: Settings) -> str | None:
    """None if the destination answers, else the cause. No patient data is sent."""
    with closing(sender_for(destination, settings)) as sender:
        try:
            sender.probe()
        except NotDelivered as error:
            return str(error)
    return None
