"""From a declaration to its moment system, and to the equations that estimate and test it."""
