"""The contract that the engine, the server and the clients share. It needs numpy, and does no I/O.

`queries` declares each query once, in the terms of `specs`. `items` is what a query asks about,
`errors` is how it is refused, and `frames` and `json_bodies` are its two forms on the wire.
`drop_in` is KenLM's interface, over anything that answers those queries.
"""
