"""`gramserve filter`: scoring the records of a corpus, and keeping the best.

`plan` pairs the inputs with their outputs. `passes` takes one input through the reader of its
format (`gramserve.io`) and the models (`scorer`), and keeps its scores on disk (`scores`).
`selection` says which records stay, and `run` orders it all, here or on a cluster.
"""
