"""The figures of a study, each as plain data. `catalogue.py` lists them."""
