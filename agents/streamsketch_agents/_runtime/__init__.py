"""What the three agents share: the commit loop, ownership of partitions, NAME.meta, the local store and health."""
