"""CDS Hooks 2.0: a model as a card in the patient's chart."""
