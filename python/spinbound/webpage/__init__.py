"""`write_report`: any result as one web page that needs no network."""
