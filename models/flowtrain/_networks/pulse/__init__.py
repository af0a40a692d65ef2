"""Pulse, the default model: seasonal profiles, corrected by what the city is doing now."""

from flowtrain._networks.pulse.network import Pulse

__all__ = ["Pulse"]
