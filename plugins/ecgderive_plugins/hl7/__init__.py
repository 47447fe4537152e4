"""HL7 v2 as bytes in and bytes out: framing, segments, acknowledgements and the result message."""
