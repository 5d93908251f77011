"""Many runs from one sweep file, on Dask."""
