"""Emotiv headsets through the Cortex API of EMOTIV Launcher."""
