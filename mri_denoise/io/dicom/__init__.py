"""DICOM series: found from headers, read one at a time, and written as derived series."""
