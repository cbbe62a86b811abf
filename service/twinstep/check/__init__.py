"""The diagnosis behind `twinstep check`."""
