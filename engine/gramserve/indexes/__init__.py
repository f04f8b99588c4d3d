"""The corpus index: a folder of segments, each a compressed suffix array of some documents.

`psi` describes that structure, and `segment` answers for one of them. `backend` adds up their
answers. `pipeline` builds an index and appends to it.
"""
