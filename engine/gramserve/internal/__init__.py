"""The engine as gramserve's own service uses it. It is not public, and may change in any release.

Each module gathers the names for one job, so that a command loads only what it needs. Beside these,
the service may use the public names, `errors`, `arrays`, `io`, `tools` and `experiments`.
"""
