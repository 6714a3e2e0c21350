"""`verify`: the `expect` entries of a library of problem files, run on worker processes.

`library` drives a run. It finds files (`discovery`) and hands jobs (`records`) to local `processes`, or to a Dask
`cluster`. In each process, `worker` runs the analysis and checks the result (`comparison`). `junit` writes the XML.
"""
