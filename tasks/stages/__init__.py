"""One folder a stage: its declaration in `__init__.py`, which imports no numerical library, and `compute.py`."""
