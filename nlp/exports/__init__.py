"""The full NLP in a modeler's own terms and units, for CasADi and for Pyomo."""
