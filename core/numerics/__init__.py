"""Linear algebra that knows nothing of images: BLAS, buffers, moments and distances."""
