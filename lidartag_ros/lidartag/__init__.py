"""The cluster detector for free-standing boards."""
