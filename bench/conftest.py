import os

os.environ.setdefault("MNE_LOGGING_LEVEL", "ERROR")
