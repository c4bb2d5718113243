"""A plan for a GIS, a spreadsheet or the operators' feeds."""
