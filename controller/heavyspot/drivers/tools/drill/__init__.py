"""A drill on a GRBL machine, with the rotor turned by a rotary axis or a person."""
