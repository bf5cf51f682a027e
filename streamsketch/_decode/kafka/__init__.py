"""Kafka's record batches, and the formats of their values. schemas.py picks the decoder for a registry's schema."""
