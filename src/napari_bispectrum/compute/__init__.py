"""What compiled kernels run on: threads, vector lanes and transforms. It knows nothing of speckles."""
