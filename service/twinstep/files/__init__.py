"""Reading recorded streams, and replaying them."""
