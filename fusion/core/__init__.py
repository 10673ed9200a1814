"""The interfaces, the registry of plugins, and running a fuser.

The core imports nothing else of Fusion's, and knows no method, kind of input or format by name.
"""
