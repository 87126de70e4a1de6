"""Skill effect models: features, networks, storage and serving."""
