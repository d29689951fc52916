"""The drawing behind erpfast.plot and the report."""
