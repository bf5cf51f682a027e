"""The combiner: keeps a copy of every snapshot for queries, and publishes the standing ones."""
