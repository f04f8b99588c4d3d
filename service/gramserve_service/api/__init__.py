"""The HTTP interface: what one worker does with a request."""
