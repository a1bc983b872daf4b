"""A line defect that varies along its length: a model many periods long, and the solutes and kinks in it."""
