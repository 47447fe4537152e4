"""SQL, which is the truth. Functions here take a session and leave the commit to its owner."""
