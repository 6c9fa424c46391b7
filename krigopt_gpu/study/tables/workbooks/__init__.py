"""Excel workbooks. They need the extra `xlsx`, so this package is imported on first use."""

try:
    import openpyxl  # noqa: F401
except ImportError as error:
    raise ImportError(
        "Workbooks need openpyxl, which could not be imported. "
        'Run pip install openpyxl, or pip install ".[xlsx]" in the folder of krigopt_gpu.'
    ) from error
