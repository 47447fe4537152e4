"""What a message may hold. Each limit lies well above what carts send."""

MAX_MESSAGE_BYTES = 64 * 2**20
MAX_INFLATED_BYTES = MAX_MESSAGE_BYTES
MAX_EMBEDDING_DEPTH = 3
"""Messages within messages, the outermost included."""
MAX_NESTING_DEPTH = 64
"""Of DICOM sequences, XML elements and JSON values."""
MAX_ELEMENTS = 500_000
"""Of DICOM, XML or JSON in one message."""
MAX_CHANNELS = 256
MAX_SAMPLES = 32_000_000
"""Over all leads: 30 minutes of 17 leads at 1000 Hz."""

MIN_DURATION_S = 2.0
MAX_DURATION_S = 30 * 60.0
MIN_RATE_HZ = 100.0
MAX_RATE_HZ = 20_000.0
