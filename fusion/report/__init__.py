"""The parts of a report, which is one self-contained page about a result."""
