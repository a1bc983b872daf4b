"""The energy barrier of a defect's elementary step."""
