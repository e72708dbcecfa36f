"""`ambifix live`: a gateway from a caster's streams to positions."""
