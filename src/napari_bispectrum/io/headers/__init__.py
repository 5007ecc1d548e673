"""Meaning: what the cards say of the instrument and the observation."""
