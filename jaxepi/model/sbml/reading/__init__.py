"""From the bytes of an SBML file to a `Network`. Only this folder uses libsbml."""
