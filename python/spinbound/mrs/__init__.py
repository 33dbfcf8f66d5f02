"""In-vivo MRS: from transients and a basis to concentrations."""
