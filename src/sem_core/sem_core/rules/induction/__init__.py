"""Learns rules from transitions."""
