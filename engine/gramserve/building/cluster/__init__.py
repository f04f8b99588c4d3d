"""Running a build on a Dask cluster whose machines share a file system.

The submitting process hands the whole build to one task, the coordinator, and only listens. The
coordinator runs the usual pipeline with a workspace whose steps are Dask tasks and whose columns
are all files.
"""
