"""ecgderive"""
