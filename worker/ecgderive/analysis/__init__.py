"""Pure functions of an ECG: beats, quality and measurements."""
