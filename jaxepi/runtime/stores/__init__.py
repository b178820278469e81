"""Long jobs: their chunks, the workers that compute them, and the Zarr stores that keep them."""
