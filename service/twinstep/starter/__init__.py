"""The files that `twinstep init` writes."""
