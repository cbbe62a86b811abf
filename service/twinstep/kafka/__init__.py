"""The daemon and the other commands that talk to Kafka.

    observations ─▶ router ─▶ journal ─▶ shard ─▶ one transaction: decisions, rejects, state

The router copies each record to the journal partition of its twin, at least once. The shard that owns that partition
drops the copies it has seen, by their source offsets, and commits everything else in transactions.
"""
