"""Workers on a real three-broker Kafka, under real faults. docs/operations.md describes the run."""
