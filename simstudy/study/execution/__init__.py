"""Computing what a study is missing, in batches on any pool of workers."""
