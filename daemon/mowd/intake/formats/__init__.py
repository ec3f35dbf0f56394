"""Bytes to plain values: JSON, gateway presets, Sparkplug B and MTConnect.

It may import no other part of `mowd.intake`.
"""
