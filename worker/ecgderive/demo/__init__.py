"""`ecgderive demo`: the real service between a stand-in cart and a stand-in PACS."""
