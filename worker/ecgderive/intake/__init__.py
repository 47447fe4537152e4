"""Ways in. Each commits the bytes to SQL before it acknowledges them."""
